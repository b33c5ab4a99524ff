"""The figures of `sweep`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from crossdiff.figures.style import colour, legend_below, new_figure
from crossdiff.results.sweeps import SweepPoint

type Grid = Mapping[str, Sequence[float]]

_OUTCOMES = {
    "uniform steady": ("o", colour(0)),
    "uniform oscillation": ("^", colour(1)),
    "irregular oscillation": ("*", colour(5)),
    "stationary pattern": ("s", colour(2)),
    "spatio-temporal": ("D", colour(3)),
    "extinct": ("v", "0.2"),
    "not yet settled": ("P", colour(4)),
    "failed": ("x", "0.75"),
}
_MOST_LABELLED_CURVES = 4


def sweep_curves(
    title: str, species: Sequence[str], grid: Grid, points: Sequence[SweepPoint], into: Any = None
) -> Figure:
    """Means and ranges against the parameter with most values; a curve for each value of the rest."""
    along = max(grid, key=lambda name: len(grid[name]))
    curves: dict[str, list[SweepPoint]] = {}
    for point in sorted((p for p in points if p.mean), key=lambda p: p.values[along]):
        curves.setdefault(
            ", ".join(f"{n} = {x:g}" for n, x in point.values.items() if n != along), []
        ).append(point)
    figure, panels = new_figure(title, len(species), 1, (6.5, max(1.9, 5 / len(species))), into)
    for axes, name in zip(panels[:, 0], species, strict=True):
        for index, (label, members) in enumerate(curves.items()):
            x, low, high, mean = np.transpose(
                [(p.values[along], p.minimum[name], p.maximum[name], p.mean[name]) for p in members]
            )
            named = label and len(curves) <= _MOST_LABELLED_CURVES
            axes.plot(
                x,
                mean,
                ("-", "--", ":", "-.")[index % 4],
                color="0.5",
                lw=1,
                label=label if named else None,
            )
            axes.vlines(x, low, high, color="0.75", lw=4, label="range in space and time")
        for outcome, (mark, shade) in _OUTCOMES.items():
            if places := [(p.values[along], p.mean[name]) for p in points if p.outcome == outcome]:
                axes.plot(*np.transpose(places), mark, color=shade, label=outcome)
        for point in (p for p in points if not p.mean):
            axes.plot(
                point.values[along],
                0.03,
                "x",
                color="black",
                transform=axes.get_xaxis_transform(),
                label="failed",
            )
        axes.set_ylabel(name)
    panels[-1, 0].set_xlabel(along)
    legend_below(panels[0, 0])
    return figure


def phase_map(title: str, grid: Grid, points: Sequence[SweepPoint], into: Any = None) -> Figure:
    (first, x), (second, y) = ((name, sorted(values)) for name, values in grid.items())
    kinds, codes = list(_OUTCOMES), np.full((len(y), len(x)), np.nan)
    for point in points:
        codes[y.index(point.values[second]), x.index(point.values[first])] = kinds.index(
            point.outcome or "failed"
        )
    figure, ((axes,),) = new_figure(title, panel=(6, 4.8), into=into)
    shades = ListedColormap([shade for _, shade in _OUTCOMES.values()])
    # One equal cell a value: lists of values are often far from evenly spaced.
    axes.pcolormesh(
        np.arange(len(x) + 1) - 0.5,
        np.arange(len(y) + 1) - 0.5,
        codes,
        cmap=shades,
        vmin=-0.5,
        vmax=len(kinds) - 0.5,
        edgecolors="white",
        lw=0.5 * (codes.size < 2500),
    )
    for axis, values in ((axes.xaxis, x), (axes.yaxis, y)):
        ticks = range(0, len(values), -(-len(values) // 8))
        axis.set_ticks(ticks, [f"{values[i]:.4g}" for i in ticks])
    axes.set(xlabel=first, ylabel=second)
    present = [
        Patch(color=_OUTCOMES[kind][1], label=kind)
        for code, kind in enumerate(kinds)
        if code in codes
    ]
    legend_below(axes, handles=present)
    return figure

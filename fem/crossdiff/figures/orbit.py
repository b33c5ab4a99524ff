"""The figure of `orbit`: its loop, and its multipliers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from crossdiff.figures.style import colour, legend_below, literal, new_figure
from crossdiff.results.reading import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERDICTS = {True: "stable", False: "unstable", None: "undecided"}
# Multipliers beyond this modulus are drawn there, with their size beside them.
_FARTHEST = 2.5


def orbit_figure(result: Result, into: Any = None) -> "Figure":
    summary = result.summary
    figure, ((loop, plane),) = new_figure(summary["title"], 1, 2, (4.4, 3.9), into)
    _draw_loop(loop, result)
    values = np.array([complex(re or 0, im or 0) for re, im in summary["multipliers"]])
    _draw_multipliers(plane, values, np.array([cause is not None for cause in summary["neutral"]]))
    loop.set_title(f"period {summary['period']:.6g}", fontsize=10)
    plane.set_title(f"multipliers: {_VERDICTS[summary['stable']]}", fontsize=10)
    legend_below([loop, plane], 5)
    return figure


def _draw_loop(axes: Any, result: Result) -> None:
    """The first two species' means over space. A pattern's may stand still, so it has its ranges in time."""
    from scipy.interpolate import CubicSpline

    series, names = result.series, result.species[:2]
    times = np.interp(np.arange(4 * len(series["t"]) - 3) / 4, range(len(series["t"])), series["t"])

    def smooth(name: str, kind: str) -> Any:
        return CubicSpline(series["t"], series[f"{name}_{kind}"])(times)

    if result.summary["uniform"] and len(names) > 1:
        axes.plot(*(smooth(name, "mean") for name in names), color=colour(0))
        axes.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
        return
    extremes = (series[f"{names[0]}_{kind}"] for kind in ("min", "max"))
    axes.fill_between(
        series["t"], *extremes, color=colour(0), alpha=0.25, lw=0, label="range in space"
    )
    axes.plot(times, smooth(names[0], "mean"), color=colour(0), label="mean")
    axes.set(xlabel="t", ylabel=literal(names[0]), xlim=(0, times[-1]))


def _draw_multipliers(axes: Any, values: Any, is_neutral: Any) -> None:
    turn, sizes = np.exp(2j * np.pi * np.linspace(0, 1, 200)), np.abs(values)
    axes.plot(turn.real, turn.imag, color="0.5", lw=0.8)
    shown = values * _FARTHEST / np.maximum(sizes, _FARTHEST)
    for chosen, label, style in (
        (is_neutral, "forced to 1", {"color": "black", "mfc": "none", "ms": 8}),
        (~is_neutral & (sizes <= 1), "decaying", {"color": colour(0), "ms": 4}),
        (~is_neutral & (sizes > 1), "growing", {"color": colour(1), "ms": 5, "marker": "s"}),
    ):
        if chosen.any():
            axes.plot(
                shown[chosen].real,
                shown[chosen].imag,
                label=label,
                **{"marker": "o", "ls": ""} | style,
            )
    if (is_far := sizes > _FARTHEST).any():
        note = f"{is_far.sum()} beyond, up to {sizes.max():.3g}"
        axes.text(0.97, 0.96, note, transform=axes.transAxes, ha="right", va="top", fontsize=9)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="real part", ylabel="imaginary part")
    axes.margins(0.08)

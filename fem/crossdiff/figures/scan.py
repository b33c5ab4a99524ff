"""The figures of `scan`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from crossdiff.analysis.bifurcations.detection import EquilibriumBranch
from crossdiff.analysis.bifurcations.plane import REGIONS, Plane
from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.orbits.families import OrbitFamily
from crossdiff.figures.diagram_lines import runs
from crossdiff.figures.style import colour, legend_below, new_figure

_LINES = {
    "stable": ("-", colour(0)),
    "unstable by diffusion": ("-.", colour(2)),
    "unstable": ("--", "0.45"),
    "undecided": (":", "0.45"),
}
_MARKS = {
    "fold": ("s", colour(3), "fold"),
    "transcritical": ("D", colour(4), "transcritical"),
    "pitchfork": ("P", colour(4), "pitchfork"),
    "hopf": ("o", colour(1), "Hopf"),
    "turing": ("^", colour(2), "Turing onset"),
    "wave": ("v", colour(5), "wave onset"),
    "long-wave": ("<", colour(2), "long-wave onset"),
    "mode": ("|", "black", "a mode crosses"),
}
_ORBIT_MARKS = {
    "orbit-fold": ("s", "fold of orbits"),
    "period-doubling": ("o", "period doubling"),
    "torus": ("*", "torus"),
    "orbit-branch": ("D", "orbits branch"),
}
# More crossings than this would hide the curve that they lie on.
_MOST_TICKS = 25
_FILLS = (
    "white",
    "#cfe6f5",
    "#f8d2b8",
    "#bfe8d8",
    "#e6cbe0",
    "0.85",
    "0.6",
    "#f5ecb0",
    "#e3c9a0",
    "white",
)


def scan_figure(
    title: str,
    parameter: str,
    ends: tuple[float, float],
    branches: Sequence[EquilibriumBranch],
    orbits: Sequence[OrbitFamily],
    points: Sequence[Bifurcation],
    into: Any = None,
) -> Figure:
    species = list(branches[0].states[0]) if branches else ["state"]
    crossings = [p for p in points if _is_listed(p)]
    marked = [p for p in points if not p.kind.startswith("mode")] + crossings * (
        len(crossings) <= _MOST_TICKS
    )
    figure, grid = new_figure(title, len(species), 1, (7.5, max(2, 5.4 / len(species))), into)
    for axes, name in zip(grid[:, 0], species, strict=True):
        for branch in branches:
            heights = [state[name] for state in branch.states]
            for kind, part in runs(branch.stability):
                style, shade = _LINES[kind]
                axes.plot(branch.values[part], heights[part], style, color=shade, label=kind)
        for family in orbits:
            values = [point.value for point in family.points]
            extremes = np.array([(p.minimum[name], p.maximum[name]) for p in family.points])
            for stable, part in runs([point.stable for point in family.points[1:]]):
                label = f"{'stable' if stable else 'unstable'} orbit: min and max"
                axes.plot(
                    values[part],
                    extremes[part],
                    "-" if stable else "--",
                    color=colour(1),
                    lw=1.1,
                    label=label,
                )
        for kind, (mark, shade, label) in _MARKS.items():
            if places := [
                (p.value, p.state[name]) for p in marked if p.kind.removesuffix("-hopf") == kind
            ]:
                axes.plot(
                    *np.transpose(places),
                    mark,
                    color=shade,
                    label=label,
                    zorder=2.5 + (kind != "mode"),
                )
        if places := [(p.value, p.state[name]) for p in points if p.stable_side]:
            ring = {"color": "black", "mfc": "none", "ms": 12, "mew": 0.8}
            axes.plot(*np.transpose(places), "o", label="stability switch", **ring)
        _mark_orbits(axes, name, points)
        axes.set(ylabel=name, xlim=ends)
        tops = [
            _top(branch.values, [state[name] for state in branch.states]) for branch in branches
        ]
        tops += [p.state[name] for p in marked] + [
            p.maximum[name] for f in orbits for p in f.points
        ]
        if 0 < 100 * (top := max(tops, default=0)) < axes.get_ylim()[1]:
            lowest = min(state[name] for branch in branches for state in branch.states)
            axes.set_ylim(min(lowest, 0) - 0.05 * top, 1.2 * top)
    grid[-1, 0].set_xlabel(parameter)
    legend_below(grid[0, 0])
    return figure


def _is_listed(point: Bifurcation) -> bool:
    return point.is_interior and (
        point.kind == "mode" or (point.kind == "mode-hopf" and bool(point.speed or point.l1))
    )


def _mark_orbits(axes: Any, name: str, points: Sequence[Bifurcation]) -> None:
    for kind, (mark, label) in _ORBIT_MARKS.items():
        if places := [
            (p.value, extreme[name])
            for p in points
            for extreme in (p.minimum, p.maximum)
            if p.kind == kind and extreme
        ]:
            style = {"color": "black", "mfc": "white", "ms": 5, "mew": 0.9, "zorder": 3}
            axes.plot(*np.transpose(places), mark, label=label, **style)


def _top(values: Sequence[float], heights: Sequence[float]) -> float:
    """How much of a curve to show: one that runs off to infinity would flatten all others."""
    widths = np.abs(np.gradient(values)) + np.finfo(float).tiny
    usual = float(np.percentile(heights, 90, weights=widths, method="inverted_cdf"))
    return max(heights) if max(heights) < 1e3 * usual else 2 * usual


def plane_figure(title: str, plane: Plane, into: Any = None) -> Figure:
    figure, ((axes,),) = new_figure(title, panel=(6.4, 5.2), into=into)
    for name, rings in plane.regions.items():
        outline = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        fill = _FILLS[REGIONS.index(name)]
        axes.add_patch(PathPatch(outline, facecolor=fill, edgecolor="0.75", lw=0.4, label=name))
    for kind, lines in plane.curves.items():
        for line in lines:
            axes.plot(
                *np.transpose(line), color=_MARKS[kind][1], label=f"{kind.capitalize()} curve"
            )
    for point in plane.turing_hopf:
        axes.plot(*point.values.values(), "*", color="black", ms=11, label="Turing-Hopf point")
    for corner in plane.double_hopf:
        axes.plot(
            *corner.values.values(),
            "D",
            color="black",
            mfc="white",
            ms=6,
            label="double Hopf point",
        )
    if plane.on_domain:
        axes.set_title("for the modes of the domain", fontsize=10)
    axes.set(
        xlim=plane.ranges[0],
        ylim=plane.ranges[1],
        xlabel=plane.parameters[0],
        ylabel=plane.parameters[1],
    )
    legend_below(axes)
    return figure

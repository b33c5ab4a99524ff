"""The bifurcation diagram of `continue`, with a small picture of each branch."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossdiff.branches.diagram import Branch, BranchPoint, Diagram
from crossdiff.figures.diagram_lines import draw_line, draw_marks, draw_number, line_style, smooth
from crossdiff.figures.own_figure import OwnFigure
from crossdiff.figures.solution.profiles import profile
from crossdiff.figures.solution.snapshots import draw_field
from crossdiff.figures.style import COLOURS, legend_below, literal, new_figure, title_lines
from crossdiff.results.reading import open_result

_PICTURES_A_ROW, _MOST_PICTURES = 6, 12
_MORE_COLOURS = ("#7F3C8D", "#8C564B", "#808000", "#B22222", "#17427A", "#7F7F7F")
# With more families of orbits, the shades between their extremes would hide each other.
_MOST_SHADED = 2
_WIDTH, _MAIN, _PERIODS, _ROW = 8.4, 4.6, 1.7, 1.55
# Periods that differ by more than this factor get a logarithmic scale.
_WIDE_PERIODS = 5

type _Height = Callable[[BranchPoint], Any]


def diagram_figure(diagram: Diagram, into: Any = None) -> Figure:
    """In a user's own axes there is only the diagram itself, without periods and pictures."""
    branches = [branch for branch in diagram.branches if branch.points]
    palette = [COLOURS[-1], *COLOURS[:-1], *_MORE_COLOURS]
    shades = {b.number: palette[b.number % len(palette)] for b in branches}
    if into is not None:
        figure, ((axes,),) = new_figure(diagram.title, into=into)
        _draw_branches(axes, diagram.parameter, branches, shades)
        legend_below(axes)
        return figure
    has_patterns = any(b.pattern != "uniform" for b in branches)
    pictured = [
        b for b in branches if b.pattern != "uniform" or (b.kind == "orbit" and has_patterns)
    ][:_MOST_PICTURES]
    orbits = [branch for branch in branches if branch.kind == "orbit"]
    rows, heights = (
        math.ceil(len(pictured) / _PICTURES_A_ROW),
        [_MAIN, _PERIODS][: 1 + bool(orbits)],
    )
    figure = OwnFigure(figsize=(_WIDTH, sum(heights) + 0.2 + _ROW * rows), layout="constrained")
    figure.suptitle(literal("\n".join(title_lines(diagram.title, _WIDTH))), fontsize=11)
    parts: Any = (
        figure.subfigures(2, 1, height_ratios=(sum(heights), _ROW * rows)) if rows else [figure]
    )
    axes, *below = parts[0].subplots(
        len(heights), height_ratios=heights, sharex=True, squeeze=False
    )[:, 0]
    height = _draw_branches(axes, diagram.parameter, branches, shades)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize=9)
    for panel in below:
        _draw_periods(panel, orbits, shades)
        panel.set_xlabel(axes.get_xlabel())
        axes.set_xlabel("")
    if rows:
        columns = max(4, math.ceil(len(pictured) / rows))
        taken = [point for branch in branches for point in branch.points if point.kind]
        grid, indent = parts[1].add_gridspec(rows, 2 * columns), max(columns - len(pictured), 0)
        for order, branch in enumerate(pictured):
            row, left = order // columns, indent + 2 * (order % columns)
            panel = parts[1].add_subplot(grid[row, left : left + 2])
            point, shade = _typical_point(axes, branch, height, taken), shades[branch.number]
            taken.append(point)
            draw_number(axes, (point.value, height(point)), branch.number, shade)
            _draw_picture(panel, diagram.parameter, branch, point, shade)
    return figure


def _draw_branches(
    axes: Any, parameter: str, branches: Sequence[Branch], shades: Mapping[int, Any]
) -> _Height:
    """Waves by their speed, orbits by both extremes, and steady states by their maximum."""
    species, points = (
        next(iter(branches[0].points[0].maximum)),
        [p for b in branches for p in b.points],
    )
    heights: list[_Height] = [lambda p: p.maximum[species]]
    label = f"maximum of {species}" if any(b.pattern != "uniform" for b in branches) else species
    if branches[0].kind == "wave":
        heights, label = [lambda p: p.speed], "speed"
    elif orbits := [branch for branch in branches if branch.kind == "orbit"]:
        heights, label = [*heights, lambda p: p.minimum[species]], f"extremes of {species}"
        for orbit in orbits if len(orbits) <= _MOST_SHADED else ():
            top, bottom = (smooth(orbit.points, height) for height in heights)
            axes.fill(
                *np.vstack([top, bottom[::-1]]).T, color=shades[orbit.number], alpha=0.08, lw=0
            )
    for stable, name in ((True, "stable"), (False, "unstable")):
        axes.plot([], [], color="0.3", label=name, **line_style(stable))
    for branch in branches:
        is_flat = branch.pattern == "uniform" and branch.kind != "orbit"
        for height in heights[:1] if is_flat else heights:
            draw_line(axes, branch.points, height, shades[branch.number])
    draw_marks(axes, points, heights[0])
    axes.set(xlabel=literal(parameter), ylabel=literal(label))
    axes.ticklabel_format(useOffset=False)
    return heights[0]


def _draw_periods(axes: Any, orbits: Sequence[Branch], shades: Mapping[int, Any]) -> None:
    points = [point for orbit in orbits for point in orbit.points]
    for orbit in orbits:
        draw_line(axes, orbit.points, lambda p: p.period, shades[orbit.number])
    draw_marks(axes, points, lambda p: p.period)
    periods = [point.period for point in points if point.period]
    if max(periods) > _WIDE_PERIODS * min(periods):
        axes.set_yscale("log")
    axes.set_ylabel("period")


def _typical_point(
    axes: Any, branch: Branch, height: _Height, taken: Sequence[BranchPoint]
) -> BranchPoint:
    """Clear of the marks that are `taken`, and of the branch's ends."""
    plain = [point for point in branch.points if not point.kind] or list(branch.points)
    # An unstable branch is shown early, while it still looks like the mode that it is named after.
    choices = [point for point in plain if point.stable] or plain[: len(plain) * 2 // 3 + 1]
    own, others = (
        np.array([(p.value, height(p)) for p in points])
        / (axes.dataLim.size + np.finfo(float).tiny)
        for points in (choices, [*taken, branch.points[0], branch.points[-1]])
    )
    return choices[np.linalg.norm(own[:, None] - others, axis=2).min(axis=1).argmax()]


def _draw_picture(
    axes: Any, parameter: str, branch: Branch, point: BranchPoint, shade: Any
) -> None:
    result, species = open_result(branch.folder), next(iter(point.maximum))
    if result.summary["axes"] == 1:
        x, values = profile(result, point.point)
        axes.plot(x, values[:, 0], color=shade)
        if branch.pattern == "uniform":  # or its round-off would fill the picture
            axes.update_datalim([(x[0], each[species]) for each in (point.minimum, point.maximum)])
    else:
        draw_field(axes, result, point.point, species)
    words = [
        word for word in (branch.kind, branch.pattern) if word not in ("steady", "non-uniform")
    ]
    axes.set_title(
        f"{branch.number}: {', '.join(words) or branch.pattern}", fontsize=8, color=shade
    )
    axes.set(xticks=[], yticks=[])
    axes.set_xlabel(literal(f"{species} at {parameter} = {point.value:.4g}"), fontsize=7)

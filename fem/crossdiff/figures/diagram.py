"""The bifurcation diagram of `continue`, with a small picture of each branch."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from crossdiff.branches.diagram import Branch, BranchPoint
from crossdiff.figures.scan import runs
from crossdiff.figures.solution.profiles import profile
from crossdiff.figures.solution.snapshots import draw_field
from crossdiff.figures.style import COLOURS, literal
from crossdiff.results.reading import open_result

_MARKS = {"branch": ("o", "branch point"), "fold": ("s", "fold"), "hopf": ("^", "Hopf point")}
_PICTURES_A_ROW, _MOST_PICTURES = 6, 12


def diagram_figure(title: str, parameter: str, branches: Sequence[Branch]) -> Figure:
    species = next(iter(branches[0].points[0].maximum))
    pictured = [b for b in branches if b.pattern != "uniform"][:_MOST_PICTURES]
    rows = math.ceil(len(pictured) / _PICTURES_A_ROW)
    figure = Figure(figsize=(8.4, 4.8 + 1.55 * rows), layout="constrained")
    figure.suptitle(literal(title), fontsize=11)
    parts: Any = figure.subfigures(2, 1, height_ratios=(4.6, 1.55 * rows)) if rows else [figure]
    main, *strip = parts
    axes = main.subplots()
    palette = [COLOURS[-1], *COLOURS[:-1], *colormaps["Dark2"](range(8))]
    shades = {b.number: palette[b.number % len(palette)] for b in branches}
    for branch in branches:
        x, y = np.array([(p.value, p.maximum[species]) for p in branch.points]).T
        stability = [
            bool(a.stable or b.stable) and not (a.unstable or b.unstable)
            for a, b in pairwise(branch.points)
        ]
        for stable, part in runs(stability):
            axes.plot(
                x[part],
                y[part],
                "-" if stable else "--",
                lw=2 if stable else 1,
                color=shades[branch.number],
            )
    axes.plot([], [], "-", lw=2, color="0.3", label="stable")
    axes.plot([], [], "--", lw=1, color="0.3", label="unstable")
    for kind, (mark, label) in _MARKS.items():
        if places := [
            (p.value, p.maximum[species]) for b in branches for p in b.points if p.kind == kind
        ]:
            axes.plot(*np.transpose(places), mark, color="black", mfc="white", ms=5, label=label)
    axes.set(xlabel=parameter, ylabel=f"maximum of {species}")
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize=9)
    if not rows:
        return figure
    panels = (
        strip[0].subplots(rows, max(4, min(len(pictured), _PICTURES_A_ROW)), squeeze=False).ravel()
    )
    for order, (branch, panel) in enumerate(zip(pictured, panels, strict=False)):
        point, shade = _typical_point(branch, order), shades[branch.number]
        box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": shade}
        axes.text(
            point.value,
            point.maximum[species],
            str(branch.number),
            ha="center",
            va="center",
            fontsize=8,
            color=shade,
            bbox=box,
        )
        _draw_picture(panel, branch, point, species, shade)
        panel.set_title(f"{branch.number}: {branch.pattern}", fontsize=8, color=shade)
        panel.set(xticks=[], yticks=[])
        panel.set_xlabel(f"{species} at {parameter} = {point.value:.4g}", fontsize=7)
    for panel in panels[len(pictured) :]:
        panel.set_axis_off()
    return figure


def _typical_point(branch: Branch, order: int) -> BranchPoint:
    """Well along the branch, and staggered, as branches may lie on top of each other."""
    plain = [point for point in branch.points if not point.kind] or list(branch.points)
    stable = [point for point in plain if point.stable]
    # An unstable branch is shown early, while it still looks like the mode that it is named after.
    share = (0.55, 0.75, 0.65, 0.85)[order % 4] * (1 if stable else 0.4)
    return (stable or plain)[int(share * (len(stable or plain) - 1))]


def _draw_picture(axes: Any, branch: Branch, point: BranchPoint, species: str, shade: Any) -> None:
    result = open_result(branch.folder)
    if result.summary["axes"] == 1:
        x, values = profile(result, point.point)
        axes.plot(x, values[:, 0], color=shade)
    else:
        draw_field(axes, result, point.point, species)

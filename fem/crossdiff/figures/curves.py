"""The plane of two parameters, with the curves of `continue`."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from crossdiff.branches.diagram import Curve, CurvePoint, Diagram
from crossdiff.figures.diagram_lines import draw_line, draw_marks, line_style, smooth
from crossdiff.figures.style import COLOURS, legend_below, literal, new_figure

_KINDS = {
    "fold": (COLOURS[0], "folds"),
    "hopf": (COLOURS[1], "Hopf points"),
    "branch": (COLOURS[2], "branch points"),
}
# A name that is nearer than this share of the picture to another curve would mislead.
_MOST_LABELS, _LEAST_ROOM = 16, 0.02


def curves_figure(diagram: Diagram, into: Any = None) -> Figure:
    figure, ((axes,),) = new_figure(diagram.title, panel=(6.6, 5.2), into=into)
    second = literal(diagram.second_parameter or "")
    axes.axhline(diagram.second_value, color="0.6", lw=0.8, ls=":")
    for kind, (colour, label) in _KINDS.items():
        for curve in (curve for curve in diagram.curves if curve.kind == kind):
            draw_line(axes, curve.points, lambda p: p.second_value, colour)
            axes.plot([], [], color=colour, lw=2, label=label)
    points = [point for curve in diagram.curves for point in curve.points]
    draw_marks(axes, points, lambda p: p.second_value)
    if any(point.unstable for point in points):
        axes.plot([], [], color="0.3", label="another mode grows", **line_style(False))
    axes.plot(
        [], [], color="0.6", lw=0.8, ls=":", label=f"the diagram in {literal(diagram.parameter)}"
    )
    axes.set(xlabel=literal(diagram.parameter), ylabel=second)
    axes.set(xlim=diagram.range, ylim=diagram.second_range)
    axes.ticklabel_format(useOffset=False)
    _label(axes, diagram)
    legend_below(axes)
    return figure


def _label(axes: Any, diagram: Diagram) -> None:
    """Each curve gets its name where it is farthest from the other curves, their names and the frame."""
    low, high = np.transpose([diagram.range, diagram.second_range or (0, 1)])

    def places(points: tuple[CurvePoint, ...]) -> Any:
        return (smooth(points, lambda p: p.second_value) - low) / (high - low)

    lines, taken = [places(curve.points) for curve in diagram.curves], np.full((1, 2), np.inf)
    for index, curve in enumerate(diagram.curves[:_MOST_LABELS]):
        if not (name := _name(curve)) or len(own := lines[index]) < 2:
            continue
        others = np.vstack([taken, *lines[:index], *lines[index + 1 :]])
        room = np.minimum(own, 1 - own).min(axis=1)
        room = np.minimum(room, np.linalg.norm(own[:, None] - others, axis=2).min(axis=1))
        room = np.minimum(
            room, np.linalg.norm((own[:, None] - taken) * [0.25, 0.7], axis=2).min(axis=1)
        )
        if room.max() < _LEAST_ROOM:
            continue
        taken = np.vstack([taken, best := own[room.argmax()]])
        box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.9}
        style = {"fontsize": 8, "color": _KINDS[curve.kind][0], "bbox": box}
        axes.text(*(low + best * (high - low)), name, ha="center", va="center", **style)


def _name(curve: Curve) -> str:
    if curve.pattern == "uniform":
        return "" if curve.mode in ("uniform", "non-uniform") else curve.mode
    return f"on {curve.pattern if curve.pattern != 'non-uniform' else f'branch {curve.branch}'}"

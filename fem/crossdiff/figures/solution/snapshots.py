"""Pictures of fields on a plane, a surface or a volume."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from crossdiff.figures.charts.chart import Chart, Limits, Line, Note, Panel, Picture, limits_of
from crossdiff.figures.charts.pixels import ISOMETRIC, Surface, window
from crossdiff.results.reading import Result, frame_at


def frame_label(result: Result, time: float) -> str:
    if result.is_in_time:
        return f"t = {time:.6g}"
    return f"point {time:.0f}" * (result.summary["kind"] == "branch")


def field_panels(
    result: Result,
    times: Sequence[float],
    species: Sequence[str],
    scales: Sequence[Limits] | None = None,
) -> Iterator[list[Panel]]:
    """For each time, one a species: on its own colour scale, or on the species' one of `scales`."""
    blank, mesh = _blank_panel(result), None
    for time in times:
        if (frame := frame_at(result, time)).folder != mesh:
            mesh, surface = frame.folder, Surface(frame.patches())
        values = frame.at_nodes().T[[result.species.index(name) for name in species]]
        limits = scales or [limits_of(own, margin=0) for own in values]
        yield [
            replace(blank, title=frame_label(result, time), picture=Picture(surface, *each))
            for each in zip(values, limits, species, strict=True)
        ]


def _blank_panel(result: Result) -> Panel:
    bounds = np.array(result.summary["bounds"])
    left, right, bottom, top = window(bounds)
    # A curve is drawn wider than it is, and a straight one has no breadth at all.
    margin = 0.02 * max(right - left, top - bottom) * (result.summary["dimension"] == 1)
    panel = Panel(
        (left - margin, right + margin), (bottom - margin, top + margin), "x", "y", is_to_scale=True
    )
    if bounds.shape[1] == 2:
        return panel
    # Three outer edges of the bounding box serve as the axes of a picture in 3D.
    size = np.abs(bounds).max()
    (x0, y0, z0), (x1, y1, z1) = np.round(bounds / size, 9) * size + 0.0
    edges = (
        ("x", [(x0, y1, z0), (x1, y1, z0)], (1, -9)),
        ("y", [(x1, y0, z0), (x1, y1, z0)], (-1, -9)),
        ("z", [(x1, y0, z0), (x1, y0, z1)], (-1, 3)),
    )
    lines, notes = [], []
    for axis, (name, ends, (side, rise)) in enumerate(edges):
        x, y = ISOMETRIC[:2] @ np.transpose(ends)
        lines += [Line(x, y, "0.2", size=0.8), Line(x, y, "0.2", style=".", size=3)]
        texts = f"{ends[0][axis]:.3g}", name, f"{ends[1][axis]:.3g}"
        for text, place in zip(texts, np.linspace((x[0], y[0]), (x[1], y[1]), 3), strict=True):
            offset = side * (5 + 2 * len(text)), rise
            notes.append(Note(text, place, offset, 9 if text == name else 7))
    return replace(panel, items=lines, notes=notes)


def _chart(result: Result, rows: Sequence[Sequence[Panel]]) -> Chart:
    width, height = np.ptp([rows[0][0].xlim, rows[0][0].ylim], axis=1)
    size = 3.6, float(np.clip(2.5 * height / width, 0.8, 4)) + 0.6
    return Chart(result.summary["title"], rows, size)


def draw_field(axes: Any, result: Result, time: float, species: str) -> None:
    """One frame into Matplotlib's axes, without labels or a colour bar."""
    from crossdiff.figures.charts.with_axes import draw_picture

    ((panel,),) = field_panels(result, [time], [species])
    draw_picture(axes, panel)


def snapshots(result: Result, times: Sequence[float], species: Sequence[str]) -> Chart:
    """A row a species and a column a time. Each has its own scale, as patterns start faint."""
    columns = list(field_panels(result, times, species))
    return _chart(result, list(zip(*columns, strict=True)) if len(times) > 1 else columns)


def moving_fields(result: Result, times: Sequence[float]) -> Iterator[Chart]:
    frames = (frame_at(result, time).at_nodes() for time in times)
    ends = np.array([(values.min(axis=0), values.max(axis=0)) for values in frames])
    scales = [limits_of(own, margin=0) for own in ends.T]
    return (_chart(result, [row]) for row in field_panels(result, times, result.species, scales))

"""Pictures of fields on a plane, a surface or a volume."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from crossdiff.figures.solution.render import ISOMETRIC, View, render_views, window
from crossdiff.figures.style import COLOUR_MAP, new_figure, upright_labels
from crossdiff.mesh.reference_cells import subcells
from crossdiff.results.reading import Result, frame_at, frame_file


class NoOpenGLError(Exception):
    """A picture in 3D was wanted on a machine that cannot render one."""


def value_range(result: Result, times: Sequence[float], species: int) -> tuple[float, float]:
    pieces = (values[:, species] for t in times for _, values in frame_at(result, t).pieces())
    ends = np.array([(values.min(), values.max()) for values in pieces])
    return visible_range(ends.min(), ends.max())


def visible_range(low: float, high: float) -> tuple[float, float]:
    """Widened if need be, so that round-off is never painted as a pattern."""
    size = max(abs(low), abs(high)) or 1.0
    margin = 0.01 * size if high - low < 1e-9 * size else 0.0
    return float(low - margin), float(high + margin)


def draw_flat(
    axes: Any, result: Result, time: float | None, species: int, scale: Normalize
) -> None:
    """A field in the plane, by Matplotlib alone."""
    for patch, values in frame_at(result, time).pieces():
        corners = patch.cells[:, subcells(patch.cell, patch.degree)]
        corners = corners.reshape(-1, corners.shape[-1])
        if corners.shape[1] == 2:
            axes.scatter(*patch.points.T, c=values[:, species], s=6, norm=scale, cmap=COLOUR_MAP)
            continue
        triangles = np.vstack([corners[:, [0, k, k + 1]] for k in range(1, corners.shape[1] - 1)])
        axes.tripcolor(
            *patch.points.T, values[:, species], triangles=triangles, shading="gouraud",
            norm=scale, cmap=COLOUR_MAP, rasterized=True,
        )  # fmt: skip
    axes.set_aspect("equal")
    axes.margins(0)


class _Panels:
    """The pictures of each species at each time, on the colour scales given in that order."""

    def __init__(self, result: Result, times: Sequence[float], ranges: Sequence[Any]) -> None:
        self.result, self.times = result, times
        self.scales = [[Normalize(*ends) for ends in row] for row in ranges]
        views = [
            View(str(frame_file(result, t).absolute()), name, *ends)
            for name, row in zip(result.species, ranges, strict=True)
            for t, ends in zip(times, row, strict=True)
        ]
        self.flat = result.summary["axes"] == 2
        self.images = render_views(views, result.summary["bounds"], COLOUR_MAP)
        if self.images is None and not self.flat:
            raise NoOpenGLError

    def size(self) -> tuple[float, float]:
        width, height = np.diff(self.result.summary["bounds"], axis=0)[0, :2]
        return 3.7, (float(np.clip(2.45 * height / width, 0.8, 4)) + 0.55 if self.flat else 3.1)

    def draw(self, axes: Any, species: int, moment: int) -> None:
        time = self.times[moment]
        if self.images is None:
            draw_flat(axes, self.result, time, species, self.scales[species][moment])
        else:
            extent = window(self.result.summary["bounds"])
            axes.imshow(self.images[species * len(self.times) + moment], extent=extent)
        axes.set(xlabel="x", ylabel="y", title=frame_label(self.result, time))
        if not self.flat:
            _draw_edges(axes, np.array(self.result.summary["bounds"]))

    def add_colour_bar(self, axes: Any, species: int, moment: int) -> None:
        colours = ScalarMappable(self.scales[species][moment], COLOUR_MAP)
        bar = axes.figure.colorbar(colours, ax=axes, shrink=0.85)
        bar.ax.set_title(self.result.species[species], fontsize=10)
        bar.formatter.set_useOffset(False)


def _draw_edges(axes: Any, bounds: Any) -> None:
    """Three outer edges of the bounding box serve as the axes of a picture in 3D."""
    axes.set_axis_off()
    (x0, y0, z0), (x1, y1, z1) = (
        np.round(bounds / np.abs(bounds).max(), 9) * np.abs(bounds).max() + 0.0
    )
    edges = (
        ("x", [(x0, y1, z0), (x1, y1, z0)], (7, -9)),
        ("y", [(x1, y0, z0), (x1, y1, z0)], (-7, -9)),
        ("z", [(x1, y0, z0), (x1, y0, z1)], (-10, 3)),
    )
    for axis, (name, ends, offset) in enumerate(edges):
        start, stop = np.array(ends) @ ISOMETRIC[:2].T
        axes.plot(
            *np.transpose([start, stop]), color="0.2", lw=0.8, marker=".", ms=3, clip_on=False
        )
        for share, text in ((0, f"{ends[0][axis]:.3g}"), (0.5, name), (1, f"{ends[1][axis]:.3g}")):
            place = start + share * (stop - start)
            axes.annotate(
                text,
                place,
                offset,
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=9 if text == name else 7,
                annotation_clip=False,
            )


def frame_label(result: Result, time: float) -> str:
    return {"run": f"t = {time:.6g}", "branch": f"point {time:.0f}"}.get(result.summary["kind"], "")


def snapshots(result: Result, times: Sequence[float]) -> Figure:
    """A row a species and a column a time. Each has its own scale, as patterns start faint."""
    rows = range(len(result.species))
    panels = _Panels(result, times, [[value_range(result, [t], s) for t in times] for s in rows])
    shape = (len(rows), len(times)) if len(times) > 1 else (1, len(rows))
    figure, grid = new_figure(result.summary["title"], *shape, panel=panels.size())
    for (species, moment), axes in np.ndenumerate(grid.reshape(len(rows), -1)):
        panels.draw(axes, species, moment)
        panels.add_colour_bar(axes, species, moment)
    return figure


def animate_fields(result: Result, times: Sequence[float], path: Path) -> None:
    rows = range(len(result.species))
    panels = _Panels(result, times, [[value_range(result, times, s)] * len(times) for s in rows])
    figure, (row,) = new_figure(result.summary["title"], 1, len(rows), panel=panels.size())
    for species, axes in enumerate(row):
        panels.add_colour_bar(axes, species, 0)

    def draw(moment: int) -> None:
        for species, axes in enumerate(row):
            axes.clear()
            panels.draw(axes, species, moment)

    write_animation(figure, draw, len(times), path)


def write_animation(figure: Figure, draw: Any, count: int, path: Path) -> None:
    writer = PillowWriter(fps=int(np.clip(count / 4, 2, 12)))
    with writer.saving(figure, path, dpi=90):
        for moment in range(count):
            draw(moment)
            upright_labels(figure)
            writer.grab_frame()
            figure.set_layout_engine("none")  # or the axes would move with the labels' widths

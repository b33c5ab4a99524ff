"""A chart as a Matplotlib figure."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.transforms import IdentityTransform

from crossdiff.figures.charts.chart import BAND_OPACITY, Band, Chart, Panel, Picture
from crossdiff.figures.style import COLOUR_MAP, legend_below, new_figure


class _FieldImage(AxesImage):
    """Samples the mesh at the very pixels that are drawn, so it is sharp at any size or zoom.

    Its array holds the values at the nodes.
    """

    def __init__(self, axes: Any, picture: Picture) -> None:
        super().__init__(axes, cmap=COLOUR_MAP, origin="lower", interpolation="nearest")
        self._support = picture.support
        self.set_data(picture.values[None])
        self.set_clim(*picture.limits)

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        axes: Any = self.axes
        width, height = (max(round(side * magnification), 1) for side in axes.bbox.size)
        pixels = self._support.pixels((*axes.get_xlim(), *axes.get_ylim()), width, height)
        values = pixels(np.ma.filled(np.ma.asarray(self.get_array()), np.nan)[0])
        corner = np.round(axes.bbox.min * magnification) / magnification
        return pixels.finished(self.to_rgba(values, bytes=True)), *corner, IdentityTransform()

    def get_cursor_data(self, event: Any) -> None:
        return None


def draw_picture(axes: Any, panel: Panel) -> AxesImage:
    """Without its colour bar and its labels."""
    assert panel.picture is not None
    image = _FieldImage(axes, panel.picture)
    axes.add_image(image).set_extent((*panel.xlim, *panel.ylim))
    axes.set_aspect("equal" if panel.is_to_scale else "auto")
    return image


def chart_figure(chart: Chart, into: Any = None) -> Figure:
    figure, grid = new_figure(chart.title, len(chart.rows), len(chart.rows[0]), chart.size, into)
    for (row, column), axes in np.ndenumerate(grid):
        _draw_panel(axes, panel := chart.rows[row][column])
        along_x, along_y = chart.has_ticks(row, column) if into is None else (True, True)
        axes.set(xlabel=panel.xlabel * along_x, ylabel=panel.ylabel * along_y)
        if into is None:
            axes.tick_params(labelbottom=along_x, labelleft=along_y)
        if not chart.legend_columns and any(item.label for item in panel.items):
            above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
            axes.legend(ncols=len(panel.items), frameon=False, **above)
    if chart.legend_columns:
        legend_below(grid, chart.legend_columns)
    return figure


def _draw_panel(axes: Any, panel: Panel) -> None:
    if panel.picture:
        bar = axes.figure.colorbar(draw_picture(axes, panel), ax=axes)
        bar.ax.set_title(panel.picture.name, fontsize="medium")
        bar.formatter.set_useOffset(False)
    for item in panel.items:
        look = {"color": item.colour, "label": item.label, "clip_on": not panel.notes}
        if isinstance(item, Band):
            axes.fill_between(item.x, item.low, item.high, alpha=BAND_OPACITY, lw=0, **look)
        elif item.is_marks:
            axes.plot(item.x, item.y, item.style, ms=item.size, mfc=item.fill, **look)
        else:
            axes.plot(item.x, item.y, item.style, lw=item.size, **look)
    for note in panel.notes:
        centred = {"ha": "center", "va": "center", "textcoords": "offset points"}
        axes.annotate(
            note.text, note.place, note.offset, size=note.size, annotation_clip=False, **centred
        )
        axes.set_axis_off()
    axes.set(xlim=panel.xlim, ylim=panel.ylim, title=panel.title or axes.get_title())
    if axes.get_xscale() == axes.get_yscale() == "linear":
        axes.ticklabel_format(useOffset=False)

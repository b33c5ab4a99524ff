"""A chart as pixels, with Matplotlib's renderer, ticks and colours but without its axes.

Importing those and making their hundreds of objects takes as long as a short run.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from PIL import Image

from crossdiff.arrays import Array
from crossdiff.figures.charts.canvas import LINE_HEIGHT, Canvas
from crossdiff.figures.charts.chart import BAND_OPACITY, Band, Chart, Limits, Line
from crossdiff.figures.style import COLOUR_MAP, DOTS_PER_INCH, is_upright, title_lines

# In points.
_TEXT, _TITLE, _HEADING, _LEGEND = 10, 12, 11, 9
_GAP, _TICK, _RULE, _BAR, _KEY = 4.5, 3.5, 0.8, 9, 18
_ROW = LINE_HEIGHT * _TEXT
_ANIMATION_DOTS_PER_INCH = 90
_CIRCLE = np.column_stack([f(np.linspace(0, 2 * np.pi, 24, False)) for f in (np.cos, np.sin)])
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_MARKS = {".": _CIRCLE / 4, "o": _CIRCLE / 2, "s": _SQUARE / 2}


@dataclass(frozen=True)
class _Ticks:
    """`shares` are of the axis' length; `factor` is a power of ten that the labels leave out."""

    shares: Array
    labels: Sequence[str]
    factor: str
    width: float


def _ticks(canvas: Canvas, limits: Limits, length: float, is_level: bool = False) -> _Ticks:
    """As many as have room along `length`."""
    low, high = limits
    formatter: Any = ScalarFormatter(useOffset=False, useMathText=False, usetex=False)
    formatter.create_dummy_axis()
    formatter.axis.set_view_interval(low, high)
    for most in range(int(np.clip(length / (3 * _TEXT if is_level else 1.8 * _TEXT), 1, 9)), 0, -1):
        places = np.array(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
        places = places[np.abs((places - low) / (high - low) - 0.5) < 0.5 + 1e-9]
        labels, shares = formatter.format_ticks(places), (places - low) / (high - low)
        width = canvas.text_width(max(labels, key=len, default=""), _TEXT)
        if not is_level or width + _TEXT < length * np.diff(shares).min(initial=1):
            break
    return _Ticks(shares, labels, formatter.get_offset(), width)


class _Frame:
    """A panel with its ticks, and the room that it needs on its four sides."""

    def __init__(self, canvas: Canvas, chart: Chart, row: int, column: int) -> None:
        self.canvas, self.panel = canvas, (panel := chart.rows[row][column])
        self.has_x, self.has_y = chart.has_ticks(row, column)
        room = 72 * np.array(chart.size) * (0.7 if panel.picture else 0.88, 1) - (0, 3.3 * _ROW)
        self.x = _ticks(canvas, panel.xlim, self._fitted(room)[0], is_level=True)
        self.y = _ticks(canvas, panel.ylim, self._fitted(room)[1])
        self.bar = _ticks(canvas, panel.picture.limits, room[1]) if panel.picture else None
        self.keys = [] if chart.legend_columns else [item for item in panel.items if item.label]

        label = canvas.text_width(panel.ylabel, _TEXT) if is_upright(panel.ylabel) else _ROW
        bare = 4 * _GAP if panel.notes else _TICK
        self.left = 2 * _TICK + self.y.width + _GAP + label if self.has_y else bare
        self.below = (
            2 * _TICK + _ROW * (1 + bool(panel.xlabel or self.x.factor)) if self.has_x else bare
        )
        self.left = max(self.left, self.x.width / 2 * self.has_x)
        self.right, self._bar_gap = self.x.width / 2, max(2 * _GAP, bare + _GAP)
        self.above = _GAP + LINE_HEIGHT * _TITLE * bool(panel.title or self.keys or self.y.factor)
        if self.bar:
            self.right = self._bar_gap + _BAR + 2 * _TICK + self.bar.width
            self.above = max(self.above, _GAP + _ROW * (1 + bool(self.bar.factor)))

    def _fitted(self, room: Array) -> Array:
        spans = np.ptp([self.panel.xlim, self.panel.ylim], axis=1)
        return np.asarray(spans * (room / spans).min()) if self.panel.is_to_scale else room

    def paint(self, corner: Array, room: Array) -> None:
        canvas, panel, size = self.canvas, self.panel, self._fitted(room)
        pixels = np.maximum(np.round(size * canvas.scale), 1)
        low = np.round((corner + (room - size) / 2) * canvas.scale) / canvas.scale
        box = np.array([low, low + pixels / canvas.scale])

        def placed(x: Any, y: Any) -> Array:
            start, stop = np.transpose([panel.xlim, panel.ylim])
            return np.asarray(low + (np.column_stack([x, y]) - start) / (stop - start) * size)

        if picture := panel.picture:
            to_pixels = picture.support.pixels((*panel.xlim, *panel.ylim), *pixels.astype(int))
            shares = (picture.values - picture.limits[0]) / np.ptp(picture.limits)
            canvas.image(to_pixels.finished(_coloured(to_pixels(shares))), low)
            self._paint_bar(corner + np.array([room[0] + self._bar_gap, 0]), room[1], picture.name)
        canvas.clip = None if panel.notes else box
        for item in panel.items:
            _paint_item(canvas, item, placed)
        canvas.clip = None
        for note in panel.notes:
            x, y = placed(*note.place)[0] + note.offset
            canvas.text(note.text, x, y, note.size)
        if not panel.notes:
            self._paint_axes(box)
        above = box[1, 1] + _GAP + _TITLE / 2
        canvas.text(panel.title, box[:, 0].mean(), above, _TITLE)
        keys = _Legend(canvas, self.keys, len(self.keys))
        keys.paint(box[1, 0] - keys.width, above + keys.height / 2)

    def _paint_axes(self, box: Array) -> None:
        canvas, panel, (left, bottom), (right, top) = self.canvas, self.panel, *box
        canvas.area(box.mean(axis=0) + _SQUARE * np.ptp(box, axis=0) / 2, width=_RULE)
        base = bottom - 2 * _TICK - _TEXT / 2
        for share, label in zip(self.x.shares, self.x.labels, strict=True):
            x = left + share * (right - left)
            canvas.line([(x, bottom), (x, bottom - _TICK)], "black", _RULE)
            canvas.text(label * self.has_x, x, base, _TEXT)
        if self.has_x:
            canvas.text(panel.xlabel, (left + right) / 2, base - _ROW - 2, _TEXT)
            canvas.text(self.x.factor, right, base - _ROW - 2, _TEXT, 1)
        self._paint_upright_ticks(self.y, left, bottom, top, -1, self.has_y)
        if self.has_y:
            x, middle = left - 2 * _TICK - self.y.width - _GAP, (bottom + top) / 2
            if is_upright(panel.ylabel):
                canvas.text(panel.ylabel, x, middle, _TEXT, 1)
            else:
                canvas.text(panel.ylabel, x - _ROW / 2, middle, _TEXT, upwards=True)

    def _paint_upright_ticks(
        self, ticks: _Ticks, x: float, bottom: float, top: float, side: int, has_labels: bool = True
    ) -> None:
        for share, label in zip(ticks.shares, ticks.labels, strict=True):
            y = bottom + share * (top - bottom)
            self.canvas.line([(x, y), (x + side * _TICK, y)], "black", _RULE)
            self.canvas.text(label * has_labels, x + 2 * side * _TICK, y, _TEXT, side < 0)
        start = x - _BAR * (side > 0)
        self.canvas.text(ticks.factor * has_labels, start, top + _GAP + _TEXT / 2, _TEXT, 0)

    def _paint_bar(self, corner: Array, height: float, name: str) -> None:
        assert self.bar is not None
        canvas, size = self.canvas, np.array([_BAR, height])
        columns, rows = np.round(size * canvas.scale).astype(int)
        canvas.image(_coloured(np.linspace(0, 1, rows)[:, None].repeat(columns, 1)), corner)
        canvas.area(corner + (_SQUARE + 1) * size / 2, width=_RULE)
        right, top = corner + size
        self._paint_upright_ticks(self.bar, right, corner[1], top, 1)
        canvas.text(
            name, right - _BAR / 2, top + _GAP + _ROW * (0.5 + bool(self.bar.factor)), _TEXT
        )


def _coloured(shares: Array) -> Any:
    return colormaps[COLOUR_MAP](shares, bytes=True)


def _paint_item(canvas: Canvas, item: Line | Band, placed: Any) -> None:
    if isinstance(item, Band):
        outline = np.vstack([placed(item.x, item.low), placed(item.x, item.high)[::-1]])
        canvas.area(outline, (item.colour, BAND_OPACITY))
    elif item.is_marks:
        for place in placed(item.x, item.y):
            outline = place + item.size * _MARKS[item.style]
            canvas.area(outline, item.fill or item.colour, item.colour, 1)
    else:
        canvas.line(placed(item.x, item.y), item.colour, item.size, item.style == "--")


class _Legend:
    """Each label once, down the columns."""

    def __init__(self, canvas: Canvas, items: Iterable[Line | Band], columns: int) -> None:
        self.canvas, keys = canvas, list({i.label: i for i in items if i.label}.values())
        rows = -(-len(keys) // columns) if keys and columns else 0
        self._columns = [keys[i : i + rows] for i in range(0, len(keys), rows)] if rows else []
        self._widths = [
            _KEY + 4 * _GAP + max(canvas.text_width(key.label, _LEGEND) for key in column)
            for column in self._columns
        ]
        self.width, self.height = sum(self._widths) - 2.5 * _GAP, rows * 1.5 * _LEGEND

    def paint(self, left: float, top: float) -> None:
        for column, width in zip(self._columns, self._widths, strict=True):
            for row, key in enumerate(column):
                y, ends = top - (row + 0.5) * 1.5 * _LEGEND, [left, left + _KEY]
                if isinstance(key, Band):
                    box = np.array([left + _KEY / 2, y]) + _SQUARE * (_KEY / 2, _TICK)
                    self.canvas.area(box, (key.colour, BAND_OPACITY))
                else:
                    places = [(x, y) for x in ([np.mean(ends)] if key.is_marks else ends)]
                    _paint_item(self.canvas, key, lambda x, y, at=places: np.array(at))
                self.canvas.text(key.label, left + _KEY + 1.5 * _GAP, y, _LEGEND, 0)
            left += width


def painted(chart: Chart, dots_per_inch: float = DOTS_PER_INCH) -> Image.Image:
    rows, columns = len(chart.rows), len(chart.rows[0])
    inches = chart.size[0] * columns, chart.size[1] * rows + 0.3
    canvas = Canvas(72 * inches[0], 72 * inches[1], dots_per_inch)
    top = canvas.height - _GAP
    for line in title_lines(chart.title, inches[0]):
        canvas.text(line, canvas.width / 2, top - _HEADING / 2, _HEADING)
        top -= LINE_HEIGHT * _HEADING
    items = (item for row in chart.rows for panel in row for item in panel.items)
    legend = _Legend(canvas, items, chart.legend_columns)
    legend.paint((canvas.width - legend.width) / 2, legend.height + _GAP)
    foot = legend.height and legend.height + 2 * _GAP

    frames = [_Frame(canvas, chart, *place) for place in np.ndindex(rows, columns)]
    margins = np.array([(f.left, f.right, f.below, f.above) for f in frames]) + _GAP
    left, right, below, above = margins.T.reshape(4, rows, columns)
    left, right, below, above = left.max(0), right.max(0), below.max(1), above.max(1)
    width = max((canvas.width - left.sum() - right.sum()) / columns, _GAP)
    height = max((top - foot - below.sum() - above.sum()) / rows, _GAP)
    xs = np.cumsum(left + width + right) - width - right
    ys = top - np.cumsum(above + height + below) + below
    # Down each column in turn, whose pictures share a mesh.
    for column, row in np.ndindex(columns, rows):
        corner = np.array([xs[column], ys[row]])
        frames[row * columns + column].paint(corner, np.array([width, height]))
    return canvas.picture()


def write_animation(charts: Iterable[Chart], count: int, path: Path) -> None:
    pictures = (painted(chart, _ANIMATION_DOTS_PER_INCH) for chart in charts)
    rate = int(np.clip(count / 4, 2, 12))
    next(pictures).save(path, save_all=True, append_images=pictures, duration=1000 // rate, loop=0)

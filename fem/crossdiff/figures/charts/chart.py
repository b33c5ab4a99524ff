"""What a figure of a solution shows, apart from how it is drawn.

`painting.py` makes a chart's PNG file. `with_axes.py` makes a Matplotlib figure of it, to restyle
or to save as vectors. Sizes of lines, marks and text are in points.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.figures.charts.pixels import Grid, Surface

type Limits = tuple[float, float]

BAND_OPACITY = 0.25


@dataclass(frozen=True)
class Line:
    """`style` is '-' or '--', or the mark '.', 'o' or 's' without a line. NaN leaves a gap."""

    x: Any
    y: Any
    colour: Any
    label: str = ""
    style: str = "-"
    size: float = 1.5
    fill: Any = None

    @property
    def is_marks(self) -> bool:
        return self.style[0] != "-"


@dataclass(frozen=True)
class Band:
    x: Any
    low: Array
    high: Array
    colour: Any
    label: str = ""


@dataclass(frozen=True)
class Note:
    """Centred at `offset` from the place of the data."""

    text: str
    place: Array
    offset: tuple[float, float]
    size: float


@dataclass(frozen=True)
class Picture:
    """The `values` at the nodes of `support`, with a colour bar that is headed `name`."""

    support: Surface | Grid
    values: Array
    limits: Limits
    name: str = ""


@dataclass(frozen=True)
class Panel:
    """A panel with `notes` has those instead of a frame and ticks."""

    xlim: Limits
    ylim: Limits
    xlabel: str = ""
    ylabel: str = ""
    title: str = ""
    items: Sequence[Line | Band] = ()
    picture: Picture | None = None
    notes: Sequence[Note] = ()
    is_to_scale: bool = False


@dataclass(frozen=True)
class Chart:
    """`size` is that of one panel, in inches."""

    title: str
    rows: Sequence[Sequence[Panel]]
    size: tuple[float, float]
    legend_columns: int = 0
    """Of one legend below the panels. With 0, each panel has its own above it."""

    def has_ticks(self, row: int, column: int) -> tuple[bool, bool]:
        """With numbers and a label, along x and y. Pictures of one domain share theirs."""
        panel = self.rows[row][column]
        is_own, is_framed = not panel.is_to_scale, not panel.notes
        return (
            is_framed and (is_own or row == len(self.rows) - 1),
            is_framed and (is_own or column == 0),
        )


def visible_range(low: float, high: float) -> Limits:
    """Widened if need be, so that round-off is never painted as a pattern."""
    size = max(abs(low), abs(high)) or 1.0
    margin = 0.01 * size if high - low < 1e-9 * size else 0.0
    return float(low - margin), float(high + margin)


def limits_of(*values: Any, margin: float = 0.05) -> Limits:
    every = np.concatenate([np.ravel(each) for each in values])
    every = every[np.isfinite(every)]
    low, high = (every.min(), every.max()) if every.size else (0.0, 0.0)
    return visible_range(low - margin * (high - low), high + margin * (high - low))

"""One look for every figure. Figures are made without pyplot, so no display is needed."""

import textwrap
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from crossdiff.errors import InputError

if TYPE_CHECKING:  # a run's own pictures do without it, and save the time of its import
    from matplotlib.figure import Figure

# By name, what draws a figure: into the axes that it is given, or with None into new ones.
type Figures = dict[str, Callable[[Any], "Figure"]]

COLOUR_MAP = "viridis"
# Okabe and Ito's colours, which readers with colour-blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DOTS_PER_INCH = 150


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def literal(text: str) -> str:
    """Users' text, kept from being read as TeX."""
    return text.replace("$", r"\$")


def title_lines(title: str, inches: float) -> list[str]:
    return textwrap.wrap(title, int(inches * 11), max_lines=2)


def is_upright(label: str) -> bool:
    """A single letter on its side is hard to read: v looks like >."""
    return len(label) <= 2


def new_figure(
    title: str,
    rows: int = 1,
    columns: int = 1,
    panel: tuple[float, float] = (5.2, 3.6),
    into: Any = None,
) -> tuple["Figure", Any]:
    """A titled figure and its 2D array of axes; `panel` is the size of one, in inches.

    `into` are a user's own axes, which then serve instead.
    """
    from matplotlib.axes import Axes

    from crossdiff.figures.own_figure import OwnFigure

    if into is not None:
        grid = np.array(into, object).ravel()
        if not all(isinstance(axes, Axes) for axes in grid):
            raise InputError("axes: give Matplotlib's Axes, or an array of them.")
        if len(grid) != rows * columns:
            raise InputError(
                f"axes: this figure has {rows} × {columns} panel(s), but {len(grid)} axes are given."
            )
        return grid[0].figure.figure, grid.reshape(rows, columns)
    width = panel[0] * columns
    figure = OwnFigure(figsize=(width, panel[1] * rows + 0.3), layout="constrained")
    figure.suptitle(literal("\n".join(title_lines(title, width))), fontsize=11)
    return figure, figure.subplots(rows, columns, squeeze=False)


def legend_below(axes: Any, columns: int = 3, handles: Sequence[Any] | None = None) -> None:
    """Of one or more axes, with each label once. A user's own figure gets it in the first of them."""
    from crossdiff.figures.own_figure import OwnFigure

    panels = np.ravel(axes)
    if handles is None:
        handles = [handle for each in panels for handle in each.get_legend_handles_labels()[0]]
    if entries := list({handle.get_label(): handle for handle in handles}.values()):
        if isinstance(figure := panels[0].figure, OwnFigure):
            below: Any = {"loc": "outside lower center", "ncols": columns, "frameon": False}
            figure.legend(handles=entries, fontsize=9, **below)
        else:
            panels[0].legend(handles=entries, fontsize="small")


def upright_labels(figure: "Figure") -> None:
    for axes in figure.axes:
        if is_upright(axes.get_ylabel()):
            axes.yaxis.label.set(rotation=0, verticalalignment="center", rotation_mode="default")
            axes.yaxis.labelpad = 9


def as_picture(figure: "Figure", dots_per_inch: float = DOTS_PER_INCH) -> Image.Image:
    """`savefig` would go through the figure twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    upright_labels(figure)
    figure.set_dpi(dots_per_inch)
    (canvas := FigureCanvasAgg(figure)).draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def write_png(picture: Image.Image, file: Any) -> None:
    """Run-length coding packs smooth fields as tightly as zlib's default, in a third of the time."""
    picture.save(file, "png", compress_type=zlib.Z_RLE, dpi=(DOTS_PER_INCH,) * 2)


def save_figure(figure: "Figure", path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".png":
        write_png(as_picture(figure), path)
    else:
        upright_labels(figure)
        figure.savefig(path, dpi=DOTS_PER_INCH)
    return path

"""One look for every figure. Figures are made without pyplot, so no display is needed."""

import textwrap
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

COLOUR_MAP = "viridis"
# Okabe and Ito's colours, which readers with colour-blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DOTS_PER_INCH = 150


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def literal(text: str) -> str:
    """Users' text, kept from being read as TeX."""
    return text.replace("$", r"\$")


def new_figure(
    title: str, rows: int = 1, columns: int = 1, panel: tuple[float, float] = (5.2, 3.6)
) -> tuple[Figure, Any]:
    """A titled figure and its 2D array of axes; `panel` is the size of one, in inches."""
    width = panel[0] * columns
    figure = Figure(figsize=(width, panel[1] * rows + 0.3), layout="constrained")
    lines = textwrap.wrap(title, int(width * 11), max_lines=2)
    figure.suptitle(literal("\n".join(lines)), fontsize=11)
    return figure, figure.subplots(rows, columns, squeeze=False)


def distinct_legend(figure: Figure, axes: Any) -> None:
    """Below the figure, with each label once."""
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=3,
            frameon=False,
            fontsize=9,
        )


def upright_labels(figure: Figure) -> None:
    """A single letter on its side is hard to read: v looks like >."""
    for axes in figure.axes:
        if len(axes.get_ylabel()) <= 2:
            axes.yaxis.label.set(rotation=0, verticalalignment="center", rotation_mode="default")
            axes.yaxis.labelpad = 9


def save_figure(figure: Figure, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    upright_labels(figure)
    figure.savefig(path, dpi=DOTS_PER_INCH)
    return path

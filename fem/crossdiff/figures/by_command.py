"""Which pictures each command leaves. Matplotlib loads only once one is drawn."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from crossdiff.errors import CrossdiffError
from crossdiff.results.layout import FIGURES, add_warnings

if TYPE_CHECKING:
    from crossdiff.branches.diagram import Diagram
    from crossdiff.figures.style import Figures


def diagram_figures(diagram: "Diagram") -> "Figures":
    from crossdiff.figures.curves import curves_figure
    from crossdiff.figures.diagram import diagram_figure

    figures: Figures = {}
    if any(branch.points for branch in diagram.branches):
        figures["diagram"] = partial(diagram_figure, diagram)
    return figures | ({"curves": partial(curves_figure, diagram)} if diagram.curves else {})


def draw_diagram(
    diagram: "Diagram", folder: Path | None = None, file_format: str = "png"
) -> tuple[Path, ...]:
    from crossdiff.figures.style import save_figure

    files = []
    for name, draw in diagram_figures(diagram).items():
        files.append((folder or diagram.folder / FIGURES) / f"{name}.{file_format}")
        save_figure(draw(None), files[-1])
    return tuple(files)


def draw_solution(folder: Path) -> None:
    """The figures at the end of a computation, whose data must outlast a failure to draw."""
    from crossdiff.figures.solution.selection import draw_result
    from crossdiff.results.reading import open_result

    try:
        warnings = draw_result(open_result(folder), folder / FIGURES).warnings
    except (CrossdiffError, OSError, ValueError, OverflowError) as error:
        warnings = (f"the figures could not be drawn: {error}",)
    if warnings:
        add_warnings(folder, warnings)

"""Draws the figures of a stored result."""

import os
from collections.abc import Sequence
from pathlib import Path

from crossdiff.display import Stored
from crossdiff.errors import InputError
from crossdiff.figures.by_command import draw_diagram
from crossdiff.figures.solution.selection import Drawn, check_format, draw_result
from crossdiff.results.diagram_tables import holds_diagram, read_diagram
from crossdiff.results.documents import drawn_once
from crossdiff.results.layout import FIGURES
from crossdiff.results.reading import open_result


def plot(
    result: Stored | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    times: Sequence[float] | None = None,
    animate: bool = False,
    file_format: str = "png",
) -> Drawn:
    """Draw snapshots (at `times`), time series and phase portrait into `out` or the run's folder.

    Of the folder of `continue`, it draws the diagram. Under MPI only the first rank draws; the
    others get no files.
    """
    source = Path(result) if isinstance(result, str | os.PathLike) else result.folder
    folder = Path(out) if out else (source.parent if source.is_file() else source) / FIGURES

    def draw() -> Drawn:
        check_format(file_format)
        if not holds_diagram(source):
            return draw_result(open_result(source), folder, times, animate, file_format)
        if times or animate:
            raise InputError(
                f"a diagram has no frames. Plot one of its branches, as {source}/branches/0."
            )
        return Drawn(draw_diagram(read_diagram(source), folder, file_format), ())

    return drawn_once(draw, Drawn((), ()))

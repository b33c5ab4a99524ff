"""Draws the figures of a stored result."""

import os
from collections.abc import Sequence
from pathlib import Path

from crossdiff.figures.solution.selection import Drawn, draw_result
from crossdiff.results.documents import drawn_once
from crossdiff.results.layout import FIGURES
from crossdiff.results.reading import Result, open_result


def plot(
    result: Result | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    times: Sequence[float] | None = None,
    animate: bool = False,
    file_format: str = "png",
) -> Drawn:
    """Draw snapshots (at `times`), time series and phase portrait into `out` or the run's folder.

    Under MPI only the first rank draws; the others get no files.
    """
    result = result if isinstance(result, Result) else open_result(result)
    folder = result.folder / FIGURES if out is None else Path(out)
    return drawn_once(
        lambda: draw_result(result, folder, times, animate, file_format), Drawn((), ())
    )

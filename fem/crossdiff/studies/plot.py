"""Draws the figures of a stored result."""

import os
from collections.abc import Sequence
from pathlib import Path

from crossdiff.errors import CrossdiffError
from crossdiff.launch import is_root
from crossdiff.report.figures import Drawn, draw_result
from crossdiff.results.folder import FIGURES, SUMMARY, read_json, write_json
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
    if not is_root():
        return Drawn((), ())
    folder = result.folder / FIGURES if out is None else Path(out)
    return draw_result(result, folder, times, animate, file_format)


def draw_or_warn(folder: Path) -> None:
    """The figures at the end of a computation, whose data must outlast a failure to draw."""
    try:
        warnings = draw_result(open_result(folder), folder / FIGURES).warnings
    except (CrossdiffError, OSError, ValueError, OverflowError) as error:
        warnings = (f"the figures could not be drawn: {error}",)
    if warnings:
        summary = read_json(folder / SUMMARY)
        write_json(folder / SUMMARY, summary | {"warnings": [*summary["warnings"], *warnings]})

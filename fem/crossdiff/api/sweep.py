"""Runs a case over a list or a grid of parameter values."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossdiff.api.simulate import simulate
from crossdiff.case.case import Case, about
from crossdiff.case.grid import read_grid
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.data.fields import check_same_on_all_ranks
from crossdiff.errors import CrossdiffError, DiskError, InputError
from crossdiff.figures.of_studies import as_files, sweep_figures
from crossdiff.remembering import remembering
from crossdiff.results.layout import FIGURES, flush_file_system
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.sweep_folder import (
    begin_sweep,
    finish_sweep,
    store_point,
    summarize_point,
    working_on,
)
from crossdiff.results.sweeps import Sweep, SweepPoint
from crossdiff.runtime.job_sharing import share_until_stopped
from crossdiff.runtime.ranks import THIS_RANK
from crossdiff.runtime.signals import note_interruption


def sweep(
    case: CaseLike,
    values: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    plots: bool = True,
    point_plots: bool = False,
) -> Sweep:
    """Run the case at every combination of `values`, or of those in its [sweep] table.

    The ranks share the points, and each runs its own alone. Every rank must make this call.
    """
    case, folder = load_case(case), OutputFolder(out, None, overwrite, resume, holding="sweep")
    with about(case):
        grid = read_grid(case, values or case.document.get("sweep", {}))
        check_same_on_all_ranks(case, folder.comm)
        if case.time is None or case.initial is None:
            raise InputError(
                f"[{'initial' if case.time else 'time'}]: this table is missing, and a sweep needs it."
            )
    places = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    with folder:
        folder.claim()
        if not resume:
            folder.clear()
        done = folder.once(lambda: begin_sweep(case, grid, folder.path, resume))
        waiting = sorted(set(range(len(places))) - done)
        with remembering():
            share_until_stopped(
                lambda n: _run_point(case, n, places[n], folder.path, point_plots), waiting, "sweep"
            )
        flush_file_system(folder.path)
        result = folder.once(lambda: finish_sweep(case, grid, folder.path, len(places)))
        if plots and out is not None:
            pictures = as_files(sweep_figures(result, case.species))
            folder.once(lambda: [draw(folder.path / FIGURES / n) for n, draw in pictures.items()])
    if result.status == "interrupted":
        note_interruption(
            f"Interrupted after {len(result.points)} points. To go on, repeat the call with "
            f"out={str(folder.path)!r}, resume=True."
        )
    return result


def _run_point(
    case: Case, number: int, values: dict[str, float], folder: Path, plots: bool
) -> bool:
    """Returns False if it was interrupted."""
    try:
        changed = load_case(case, values)
        with working_on(folder, number) as place:
            result = simulate(
                changed, place, resume=place.exists(), plots=plots, progress=False, comm=THIS_RANK
            )
    except DiskError:  # no fault of the point, which a resumed sweep tries again
        raise
    except CrossdiffError as error:
        store_point(folder, SweepPoint(number, values, "failed", message=str(error)))
        return True
    if result.status != "interrupted":
        store_point(folder, summarize_point(number, values, result))
    return result.status != "interrupted"

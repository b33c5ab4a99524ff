"""Time integration of a case."""

import os
from dataclasses import replace
from typing import Any

from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.problem import prepare
from crossdiff.figures.by_command import draw_solution
from crossdiff.results.output_folder import OutputFolder, alone_without_a_mesh
from crossdiff.results.reading import Result
from crossdiff.results.run.convergence import check_convergence
from crossdiff.results.run.recorder import RunRecorder
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.stepping.run import run_to_end
from crossdiff.stepping.run_state import RunState, state_at_start


def simulate(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    check: bool = False,
    plots: bool = True,
    progress: bool = True,
    comm: Any = None,
) -> Result:
    """Integrate a case in time, and write the run folder `out` (by default a temporary one).

    `resume` goes on from the folder's checkpoint. `check` repeats the run finer in space and time,
    and puts the estimated errors in `summary["check"]`. Every rank of `comm` (by default all)
    must make this call. SIGINT or SIGTERM ends it early, with the status "interrupted".
    """
    case = load_case(case)
    if case.time is None:
        raise case.error("[time]: this table is missing. Give the end time, as in end = 100.")
    folder = OutputFolder(out, comm, overwrite, resume)
    with about(case):
        folder.refuse_as_source(case)
        _integrate(case, folder, progress)
        completed = folder.open().status == "completed"
        if check and completed:
            check_convergence(folder, lambda finer, scratch: _integrate(finer, scratch, progress))
    if plots and out is not None and completed:
        folder.once(lambda: draw_solution(folder.path))
    return folder.open()


@alone_without_a_mesh
def _integrate(case: Case, folder: OutputFolder, bar: bool) -> None:
    with folder:
        recorder = RunRecorder(folder)
        state = recorder.stored_state(case) if folder.resume else None
        run_to_end(state or _state_from_case(case, folder), recorder, bar)


def _state_from_case(case: Case, folder: OutputFolder) -> RunState:
    """A new run is checked in full before its folder is touched."""
    state = state_at_start(on_stored_mesh(prepare(case, folder.comm, in_time=True)), starting_state)
    folder.claim()
    late = [f"{folder.path} had no checkpoint, so the run started from t = 0."] * folder.resume
    return replace(state, notes=(*state.notes, *late))

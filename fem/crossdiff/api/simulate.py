"""Time integration of a case."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

from crossdiff.api.ensemble import integrate_ensemble
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.stage_cases import case_during
from crossdiff.discrete.problem import prepare
from crossdiff.figures.by_command import draw_solution
from crossdiff.results.output_folder import OutputFolder, alone_without_a_mesh
from crossdiff.results.reading import Result
from crossdiff.results.run.convergence import check_convergence
from crossdiff.results.run.ensemble import stored_members
from crossdiff.results.run.recorder import RunRecorder
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.runtime.signals import note_interruption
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
    ensemble: int | None = None,
) -> Result:
    """Integrate a case in time, and write the run folder `out` (by default a temporary one).

    `resume` goes on from the folder's checkpoint. `check` repeats the run finer in space and time,
    and puts the estimated errors in `summary["check"]`. Every rank of `comm` (by default all)
    must make this call. SIGINT or SIGTERM ends it early, with the status "interrupted".

    `ensemble` runs so many seeds, from that of [initial] on. The result then holds the mean of each
    species u under its name, and its variance as u_variance.
    """
    case = load_case(case)
    if case.time is None:
        raise case.error("[time]: this table is missing. Give the end time, as in end = 100.")
    folder = OutputFolder(out, comm, overwrite, resume)
    members = stored_members(folder) if ensemble is None else ensemble
    if members is not None and case.stages:
        raise case.error("[[stages]]: an ensemble cannot take these. Remove them.")
    integrate = (
        partial(_integrate, bar=progress)
        if members is None
        else partial(integrate_ensemble, members=members, bar=progress)
    )
    with about(case):
        folder.refuse_as_source(case)
        integrate(case, folder)
        completed = folder.open().status == "completed"
        if check and completed:
            check_convergence(folder, integrate)
    if plots and out is not None and completed:
        folder.once(lambda: draw_solution(folder.path))
    if (result := folder.open()).status == "interrupted" and progress:
        note_interruption(
            f"Interrupted at t = {result.time:g}. To go on: "
            f"crossdiff.simulate(case, {str(folder.path)!r}, resume=True)"
        )
    return result


@alone_without_a_mesh
def _integrate(case: Case, folder: OutputFolder, bar: bool) -> None:
    with folder:
        recorder = RunRecorder(folder)
        state = recorder.stored_state(case) if folder.resume else None
        run_to_end(state or _state_from_case(case, folder), recorder, bar)


def _state_from_case(case: Case, folder: OutputFolder) -> RunState:
    """A new run is checked in full before its folder is touched."""
    problem = prepare(case_during(case, 0), folder.comm, in_time=True)
    state = state_at_start(on_stored_mesh(problem), starting_state)
    folder.claim()
    late = [f"{folder.path} had no checkpoint, so the run started from t = 0."] * folder.resume
    return replace(state, notes=(*state.notes, *late))

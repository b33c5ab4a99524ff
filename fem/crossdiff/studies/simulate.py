"""Time integration of a case."""

import os
import time
from pathlib import Path
from typing import Any

from crossdiff.case.case import Case
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.errors import InputError
from crossdiff.results.checkpoint import Checkpoint, read_checkpoint, rewind
from crossdiff.results.reading import Result, open_result
from crossdiff.results.writing import ResultWriter, claimed, temporary_folder
from crossdiff.solve.control import starting_progress
from crossdiff.solve.stepping import Stepper
from crossdiff.space.runtime import MPI, on_root, together
from crossdiff.studies.context import about
from crossdiff.studies.resuming import continued_case, mesh_digest
from crossdiff.studies.running import Run, stored_progress
from crossdiff.studies.setup import Problem, Start, initial_state, prepare
from crossdiff.studies.watch import Watch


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
    case, comm = load_case(case), comm or MPI.COMM_WORLD
    if case.time is None:
        raise case.error("[time]: this table is missing. Give the end time, as in end = 100.")
    if resume and (overwrite or out is None):
        raise InputError("resuming needs the folder of the run, and excludes overwriting it.")
    folder = temporary_folder(comm) if out is None else Path(out)
    if case.domain is None and comm.size > 1:
        options = {"overwrite": overwrite, "resume": resume, "check": check, "plots": plots}
        on_root(
            comm,
            lambda: simulate(case, folder, progress=progress, comm=MPI.COMM_SELF, **options).status,
        )
        return open_result(folder)

    with about(case):
        refuse_own_source(case, folder, resume)
        _integrate(case, folder, comm, overwrite, resume, progress)
        finished = open_result(folder).status == "completed"
        if check and finished:
            from crossdiff.studies.convergence import check_convergence

            check_convergence(
                folder, comm, lambda finer, to: _integrate(finer, to, comm, True, False, progress)
            )
    if plots and out is not None and finished:
        from crossdiff.studies.plot import draw_or_warn

        on_root(comm, lambda: draw_or_warn(folder))
    comm.Barrier()
    result = open_result(folder)
    comm.Barrier()  # no rank may start to change the folder while another is reading it
    return result


def refuse_own_source(case: Case, folder: Path, resume: bool = False) -> None:
    source = case.initial and case.initial.source
    if source and not resume and source.is_dir() and source.is_relative_to(folder.resolve()):
        raise InputError(
            f"[initial] from: {folder} is also the output folder. Choose another --out."
        )


def _integrate(
    case: Case, folder: Path, comm: Any, overwrite: bool, resume: bool, bar: bool
) -> None:
    started = time.perf_counter()
    # A new run is checked in full before its folder is touched; a resumed one needs the folder.
    fresh = None if resume else _begin(case, comm)
    with claimed(folder, comm, overwrite, resume) as clear:
        checkpoint = read_checkpoint(folder, len(case.species)) if resume else None
        if checkpoint is None:
            problem, start = fresh or _begin(case, comm)
            assert case.time is not None
            progress = starting_progress(problem.system, start.values, case.time.end)
        else:
            problem, start = _go_on(case, folder, checkpoint, comm)
            progress = stored_progress(checkpoint.progress)
        system, notes = problem.system, [*problem.warnings, *start.warnings]
        if resume and checkpoint is None:
            notes.append(f"{folder} had no checkpoint, so the run started from t = 0.")
        with Stepper(system, system.vector(start.values), progress) as stepper:
            if checkpoint is None:
                clear()
            else:
                on_root(comm, lambda: rewind(folder, checkpoint))
            summary = {
                "mesh_sha256": on_root(comm, lambda: mesh_digest(case)),
                "time": progress.time,
                "steps": progress.steps,
            }
            frames = checkpoint.frames if checkpoint else None
            writer = ResultWriter(folder, system, summary, problem.resolved_text(), frames)
            writer.summary["timings"] = {"setup": time.perf_counter() - started}
            watch = Watch(system, start.densities, stepper.tolerance)
            watch.worst |= checkpoint.progress["worst"] if checkpoint else {}
            assert problem.case.time is not None
            Run(stepper, writer, watch, notes, bar).to_end(problem.case.time.saves)


def _begin(case: Case, comm: Any) -> tuple[Problem, Start]:
    problem = prepare(case, comm)
    return problem, initial_state(problem)


def _go_on(case: Case, folder: Path, checkpoint: Checkpoint, comm: Any) -> tuple[Problem, Start]:
    problem = prepare(continued_case(case, folder, checkpoint), comm)
    space = problem.system.space
    with together(comm):
        values = checkpoint.field.on_same_mesh(space.patch())
        if values is None:
            raise InputError(f"[domain]: the mesh differs from that of the run in {folder}.")
    stored = checkpoint.progress
    return problem, Start(values[: space.owned], stored["densities"], tuple(stored["notes"]))

"""The folder that `orbit` writes: a frame at each node in time, from which the orbit can be read again."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.radau import STAGES
from crossdiff.branches.orbits.result import PeriodicOrbit, frames_of
from crossdiff.branches.orbits.search import Found, find_orbit
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.system import System
from crossdiff.results.documents import jsonable
from crossdiff.results.fields import reading
from crossdiff.results.layout import replacing
from crossdiff.results.reading import Result, frame_file, open_result
from crossdiff.results.starting_data import starting_state
from crossdiff.results.writing import ResultWriter
from crossdiff.runtime.ranks import on_root, together

_CYCLES = "orbits"


def store_orbit(problem: Problem, cycle: Cycle, result: PeriodicOrbit) -> PeriodicOrbit:
    system = problem.system
    writer = ResultWriter(result.folder, system, {"kind": "orbit"}, problem.resolved_text())
    for time, state in frames_of(system, cycle):
        writer.add_row(time, measure_extent(system, state))
        writer.add_frame(time, state)
    entries = {key: value for key, value in jsonable(result).items() if key != "folder"}
    writer.update_summary(status="completed", time=cycle.period, **entries)
    return result


class StoredOrbits:
    """A branch's folder has each whole orbit in orbits/POINT.npz, with the nodes' places."""

    def first_orbit(self, problem: SteadyProblem) -> Found:
        return find_orbit(problem, starting_state(problem), *stored_start(problem), thorough=False)

    def keep(self, folder: Path, point: int, system: System, cycle: Cycle) -> None:
        space, path = system.space, folder / _CYCLES / f"{point}.npz"
        parts = system.comm.gather((space.points[: space.owned], cycle.values))

        def write() -> None:
            places, values = zip(*parts, strict=True)
            path.parent.mkdir(exist_ok=True)
            with replacing(path) as draft, draft.open("wb") as file:
                np.savez(
                    file,
                    places=np.concatenate(places),
                    values=np.concatenate(values, axis=2),
                    mesh=cycle.mesh,
                    period=cycle.period,
                    fields=system.model.fields,
                )

        on_root(system.comm, write)


def stored_start(problem: Problem) -> tuple[Cycle | None, bool]:
    """The whole orbit, if the initial data come from one; and whether they come from a steady state."""
    if (result := _source(problem)) is None or result.summary["kind"] == "run":
        return None, False
    case, initial = problem.case, problem.case.initial
    assert initial is not None
    if result.summary["kind"] != "orbit":
        path = result.folder / _CYCLES / f"{int(frame_file(result, initial.source_time).stem)}.npz"
        with together(problem.system.comm), reading(path):
            cycle = _of_branch(problem.system, path) if path.exists() else None
        return cycle, cycle is None
    if result.status != "completed":
        return None, False
    starts = (replace(case, initial=replace(initial, source_time=t)) for t in result.times[1:])
    values = [starting_state(replace(problem, case=each)).values.ravel() for each in starts]
    mesh = np.array(result.times[::STAGES]) / result.times[-1]
    shape = (len(mesh) - 1, STAGES, len(values[0]))
    return Cycle(mesh, np.reshape(values, shape), float(np.log(result.times[-1]))), False


def _of_branch(system: System, path: Path) -> Cycle | None:
    """On another mesh the nearest nodes give a guess. None for a Hopf point, or for other fields."""
    from scipy.spatial import KDTree

    with np.load(path) as stored:
        values, places = stored["values"], stored["places"]
        if tuple(stored["fields"]) != system.model.fields or not np.ptp(values, axis=(0, 1)).any():
            return None
        nearest = KDTree(places).query(system.space.points[: system.space.owned])[1]
        values = values.reshape(*values.shape[:2], len(places), -1)[:, :, nearest]
        flat = values.reshape(*values.shape[:2], len(nearest) * system.width)
        return Cycle(stored["mesh"], flat, float(np.log(stored["period"])))


def _source(problem: Problem) -> Result | None:
    source = problem.case.initial and problem.case.initial.source
    if not source or (source.is_file() and source.suffix not in (".pvd", ".json")):
        return None
    with together(problem.system.comm):
        return open_result(source)

"""The folder that `orbit` writes: a frame at each node in time, from which the orbit can be read again."""

from dataclasses import replace

import numpy as np

from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.radau import STAGES
from crossdiff.branches.orbits.result import PeriodicOrbit, frames_of
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.results.documents import jsonable
from crossdiff.results.reading import Result, open_result
from crossdiff.results.starting_data import starting_state
from crossdiff.results.writing import ResultWriter
from crossdiff.runtime.ranks import together


def store_orbit(problem: Problem, cycle: Cycle, result: PeriodicOrbit) -> PeriodicOrbit:
    system = problem.system
    writer = ResultWriter(result.folder, system, {"kind": "orbit"}, problem.resolved_text())
    for time, state in frames_of(system, cycle):
        writer.add_row(time, measure_extent(system, state))
        writer.add_frame(time, state)
    entries = {key: value for key, value in jsonable(result).items() if key != "folder"}
    writer.update_summary(status="completed", time=cycle.period, **entries)
    return result


def stored_start(problem: Problem) -> tuple[Cycle | None, bool]:
    """The whole orbit, if the initial data come from one; and whether they come from a steady state."""
    if (result := _source(problem)) is None:
        return None, False
    summary = result.summary
    if summary["kind"] != "orbit" or result.status != "completed":
        return None, summary["kind"] != "run" and summary.get("solutions") != "orbit"
    case, initial = problem.case, problem.case.initial
    assert initial is not None
    starts = (replace(case, initial=replace(initial, source_time=t)) for t in result.times[1:])
    values = [starting_state(replace(problem, case=each)).values.ravel() for each in starts]
    mesh = np.array(result.times[::STAGES]) / result.times[-1]
    shape = (len(mesh) - 1, STAGES, len(values[0]))
    return Cycle(mesh, np.reshape(values, shape), float(np.log(result.times[-1]))), False


def _source(problem: Problem) -> Result | None:
    source = problem.case.initial and problem.case.initial.source
    if not source or (source.is_file() and source.suffix not in (".pvd", ".json")):
        return None
    with together(problem.system.comm):
        return open_result(source)

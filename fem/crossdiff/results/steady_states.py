"""The folder that `steady` writes: one frame, with the verdict in its summary."""

from crossdiff.arrays import Array
from crossdiff.branches.steady_states import SteadyState
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.results.documents import jsonable
from crossdiff.results.writing import ResultWriter


def store_steady(problem: Problem, state: Array, result: SteadyState) -> SteadyState:
    writer = ResultWriter(
        result.folder, problem.system, {"kind": "steady"}, problem.resolved_text()
    )
    writer.add_row(0.0, measure_extent(problem.system, state))
    writer.add_frame(0.0, state)
    entries = {
        key: value for key, value in jsonable(result).items() if key not in ("folder", "solutions")
    }
    writer.update_summary(status="completed", **entries)
    return result

"""The folder that `steady` writes: one frame, with the verdict in its summary."""

from collections.abc import Sequence

from crossdiff.branches.refining import Checked
from crossdiff.branches.steady_result import SteadyState, kept_non_negative
from crossdiff.discrete.extent import measure_extent
from crossdiff.results.documents import jsonable
from crossdiff.results.writing import ResultWriter


def store_steady(found: Checked, densities: Sequence[bool], result: SteadyState) -> SteadyState:
    problem, (state, non_negative) = found.problem, kept_non_negative(found, densities)
    writer = ResultWriter(
        result.folder,
        problem.system,
        {"kind": "steady", "non_negative": non_negative},
        problem.resolved_text(),
    )
    writer.add_row(0.0, measure_extent(problem.system, state))
    writer.add_frame(0.0, state)
    entries = {
        key: value for key, value in jsonable(result).items() if key not in ("folder", "solutions")
    }
    writer.update_summary(status="completed", **entries)
    return result

"""The folders that `steady` and `wave` write: one frame, with the verdict in its summary."""

from collections.abc import Sequence
from typing import Any

from crossdiff.branches.refining import Checked
from crossdiff.branches.steady_result import SteadyState, kept_non_negative
from crossdiff.branches.waves.wave_result import TravellingWave
from crossdiff.discrete.extent import measure_extent
from crossdiff.results.documents import jsonable
from crossdiff.results.writing import ResultWriter


def store_steady(found: Checked, densities: Sequence[bool], result: SteadyState) -> SteadyState:
    _store(found, densities, result, {"kind": "steady"})
    return result


def store_wave(found: Checked, densities: Sequence[bool], result: TravellingWave) -> None:
    own = {"kind": "wave", "wave": result.kind, "on_line": found.problem.borders.is_on_line}
    _store(found, densities, result, own | {"curves": jsonable(result.curves)})


def _store(
    found: Checked,
    densities: Sequence[bool],
    result: SteadyState | TravellingWave,
    summary: dict[str, Any],
) -> None:
    problem, (state, non_negative) = found.problem, kept_non_negative(found, densities)
    writer = ResultWriter(
        result.folder,
        problem.system,
        summary | {"non_negative": non_negative},
        problem.resolved_text(),
    )
    writer.add_row(0.0, measure_extent(problem.system, state))
    writer.add_frame(0.0, state)
    left_out = ("folder", "solutions", *summary)
    entries = {key: value for key, value in jsonable(result).items() if key not in left_out}
    writer.update_summary(status="completed", **entries)

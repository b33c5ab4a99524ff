"""The wavenumbers of stable trains and stripes, against a parameter."""

import os
from collections.abc import Sequence
from typing import Any

from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.steady_problem import require_autonomous
from crossdiff.branches.waves.balloon import Balloon, BalloonSurvey
from crossdiff.branches.waves.families import Family
from crossdiff.branches.waves.start import find_wave, require_waves
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.ranges import parameter_range
from crossdiff.discrete.problem import prepare
from crossdiff.errors import InputError, carrying
from crossdiff.figures.wave import draw_balloon
from crossdiff.results.balloons import store_balloon
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.starting_data import starting_state
from crossdiff.runtime.signals import StopRequest


def busse_balloon(
    case: CaseLike,
    parameter: str,
    range: Sequence[float | str],
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> Balloon:
    """Follow the train of the initial data in its wavenumber, and in a parameter from the case's value.

    Stability is that on the whole line. Zigzag edges are those of the stripes that the trains make
    in a plane. Every rank must make this call.
    """
    case = load_case(case)
    varied = Range(*parameter_range(case, parameter, range))
    with about(case), OutputFolder(out, comm, overwrite) as folder:
        folder.refuse_as_source(case)
        case = _on_a_ring(case, varied)
        problem = prepare(case, folder.comm)
        folder.claim()
        with carrying(problem.warnings):
            found = find_wave(problem, starting_state, varied)
        family = Family(found.wave, varied.name, varied.high - varied.low, found.search.rate)
        survey, status = BalloonSurvey(family, varied), "completed"
        folder.clear()
        with StopRequest() as stop:
            for _ in survey:
                store_balloon(folder, case, survey.balloon(case.title, "running", folder.path, ()))
                if family.any_rank(stop.signal):
                    status = "interrupted"
                    break
        result = survey.balloon(case.title, status, folder.path, problem.warnings)
        store_balloon(folder, case, result)
    if plots and out is not None:
        folder.once(lambda: draw_balloon(result))
    return result


def _on_a_ring(case: Case, varied: Range) -> Case:
    """The domain serves only to find the first train."""
    require_waves(case)
    require_autonomous(case, "travelling wave")
    assert case.domain is not None
    if case.domain.shape != "interval":
        raise InputError(
            "[domain] shape: a balloon is computed on an interval, which gives the zigzag edge of "
            "stripes too."
        )
    if any(term.kind == "integral" for term in case.model.sums):
        raise InputError("[equations]: integral() has no value on the whole line. Use mean().")
    if not varied.low <= case.parameters[varied.name] <= varied.high:
        raise InputError(
            f"[parameters] {varied.name}: its value is outside the range, so there is no train to "
            f"start from. Widen the range, or give a start with --set {varied.name}=VALUE."
        )
    return load_case(case, {"domain.periodic": True, "boundary": None})

"""Branches of steady states, waves and orbits in one parameter, and their special points in two."""

import os
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Any

from crossdiff.branches.continuation import Limits
from crossdiff.branches.curves.explorer import CURVES, follow_curves
from crossdiff.branches.diagram import Diagram
from crossdiff.branches.diagram_meshes import explore_until_resolved
from crossdiff.branches.explorer import BRANCHES, follow_steady_branches
from crossdiff.branches.findings import Findings, Record
from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.orbits.following import follow_orbits
from crossdiff.branches.orbits.search import require_no_delays
from crossdiff.branches.orbits.workbench import ORBITS
from crossdiff.branches.steady_problem import (
    SteadyProblem,
    require_autonomous,
    steady_start,
    with_initial_data,
)
from crossdiff.branches.waves.start import wave_problem
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.ranges import parameter_range
from crossdiff.discrete.problem import prepare, prepare_over_range
from crossdiff.errors import InputError
from crossdiff.figures.by_command import draw_diagram
from crossdiff.results.branches import DiagramFolder
from crossdiff.results.orbits import StoredOrbits
from crossdiff.results.output_folder import OutputFolder, alone_without_a_mesh
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.runtime.signals import StopRequest, note_interruption


@dataclass(frozen=True)
class _Request:
    first: Range
    second: Range | None
    orbits: bool
    wave: bool
    depth: int
    max_step: float
    max_steps: int
    max_branches: int

    def as_options(self) -> dict[str, Any]:
        ranges = {"--parameter": self.first, "the second --parameter": self.second}
        others = {k: v for k, v in vars(self).items() if k not in ("first", "second")}
        return {option: varied and astuple(varied) for option, varied in ranges.items()} | {
            f"--{key.replace('_', '-')}": value for key, value in others.items()
        }


def follow_branches(
    case: CaseLike,
    parameter: str,
    range: Sequence[float | str],
    out: str | os.PathLike[str] | None = None,
    *,
    second: tuple[str, Sequence[float | str]] | None = None,
    orbits: bool = False,
    wave: bool = False,
    depth: int = 1,
    max_step: float = 0.06,
    max_steps: int = 300,
    max_branches: int = 40,
    overwrite: bool = False,
    resume: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> Diagram:
    """Continue the steady state of the initial data both ways from the case's own value.

    `wave` starts from a travelling wave instead, and `orbits` adds those born at Hopf points.
    `second`, a parameter and its range, adds the curves of the special points in the plane of the two.
    Branches are switched at branch points down to `depth`. A step's length is the relative change
    of the state, combined with the parameter's change over its range. Every rank must call this.
    """
    case = with_initial_data(load_case(case))
    first, other = _varied(case, parameter, range), _varied(case, *second) if second else None
    if other and other.name == first.name:
        raise case.error(f"the second parameter must differ from {first.name}.")
    if depth < 0 or not 0 < max_step <= 1 or min(max_steps, max_branches) < 1:
        raise InputError(
            "the depth cannot be negative, the step lies in (0, 1], and limits are positive."
        )
    request = _Request(first, other, orbits, wave, depth, max_step, max_steps, max_branches)
    folder = OutputFolder(out, comm, overwrite, resume, "diagram")
    with about(case):
        folder.refuse_as_source(case)
        require_autonomous(case)
        if orbits:
            require_no_delays(case)
        diagram = _follow(case, folder, request)
    if plots and out is not None:
        folder.once(lambda: draw_diagram(diagram))
    if diagram.status == "interrupted" and out is not None:
        note_interruption(
            f"Interrupted. To go on, repeat the call with out={str(out)!r}, resume=True."
        )
    return diagram


def _varied(case: Case, parameter: str, ends: Sequence[float | str]) -> Range:
    name, low, high = parameter_range(case, parameter, ends)
    if not low <= case.parameters[name] <= high:
        raise case.error(
            f"{name} is {case.parameters[name]:g}, outside the range, so there is no point to start "
            f"from. Widen the range, or give a start with --set {name}=VALUE."
        )
    return Range(name, low, high)


@alone_without_a_mesh
def _follow(case: Case, folder: OutputFolder, request: _Request) -> Diagram:
    first, second, most = request.first, request.second, request.max_branches
    limits = Limits(first.low, first.high, request.max_step, request.max_steps)
    names = (first.name, second.name) if second else (first.name,)
    recorder = DiagramFolder(folder, case, names, request.as_options())
    problem, record = _start(case, folder, request)

    def findings_for(problem: SteadyProblem, record: Record) -> Findings:
        recorder.begin(problem, record)
        findings = Findings(problem, first.name, limits, second, record, recorder, stop)
        findings.summarize("running")
        return findings

    def explore(findings: Findings) -> None:
        findings.follow(BRANCHES, partial(follow_steady_branches, depth=request.depth, most=most))
        if second and not findings.is_given_up:
            findings.follow(CURVES, partial(follow_curves, start_on=starting_state, most=most))

    with folder, StopRequest() as stop:
        folder.claim()
        if folder.resume and (stored := recorder.stored(problem)):
            problem, record = stored
        findings = explore_until_resolved(problem, record, findings_for, explore)
        if request.orbits:
            findings.follow(
                ORBITS, partial(follow_orbits, store=StoredOrbits(), depth=request.depth, most=most)
            )
        return findings.finish()


def _start(case: Case, folder: OutputFolder, request: _Request) -> tuple[SteadyProblem, Record]:
    if case.domain is None:
        prepared = prepare(case, folder.comm)
    else:
        prepared = on_stored_mesh(prepare_over_range(case, folder.comm, *astuple(request.first)))
    first_problem = wave_problem if request.wave else steady_start
    problem, start = first_problem(prepared, starting_state, request.first)
    return problem, Record(start.values.ravel(), may_refine=problem.planner is not None)

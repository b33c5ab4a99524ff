"""Branches of steady states in one parameter."""

import os
from collections.abc import Sequence
from typing import Any

from crossdiff.branches.continuation import Limits
from crossdiff.branches.diagram import Diagram
from crossdiff.branches.diagram_meshes import explore_until_resolved
from crossdiff.branches.findings import Findings
from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.steady_problem import (
    SteadyProblem,
    require_autonomous,
    steady_start,
    with_initial_data,
)
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.ranges import parameter_range
from crossdiff.discrete.problem import prepare_over_range
from crossdiff.errors import InputError
from crossdiff.figures.by_command import draw_diagram
from crossdiff.results.branches import DiagramFolder
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.runtime.signals import StopRequest


def follow_branches(
    case: CaseLike,
    parameter: str,
    range: Sequence[float | str],
    out: str | os.PathLike[str] | None = None,
    *,
    depth: int = 1,
    max_step: float = 0.06,
    max_steps: int = 300,
    max_branches: int = 40,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> Diagram:
    """Continue the steady state of the initial data both ways from the case's own value.

    Branches are switched at branch points down to `depth`. A step's length is the relative change
    of the state, combined with the parameter's change over its range. Every rank must call this.
    """
    case = with_initial_data(load_case(case))
    name, low, high = parameter_range(case, parameter, range)
    _require_start(case, name, low, high)
    if depth < 0 or not 0 < max_step <= 1 or min(max_steps, max_branches) < 1:
        raise InputError(
            "the depth cannot be negative, the step lies in (0, 1], and limits are positive."
        )
    with about(case), OutputFolder(out, comm, overwrite) as folder:
        folder.refuse_as_source(case)
        require_autonomous(case)
        prepared = on_stored_mesh(prepare_over_range(case, folder.comm, name, low, high))
        problem, start = steady_start(prepared, starting_state, Range(name, low, high))
        folder.claim()

        def findings_for(problem: SteadyProblem) -> Findings:
            folder.clear()
            limits = Limits(low, high, max_step, max_steps)
            return Findings(problem, name, limits, DiagramFolder(folder, problem, name), stop)

        with StopRequest() as stop:
            findings = explore_until_resolved(
                problem, start.values, name, findings_for, depth, max_branches
            )
            diagram = findings.finish()
    if plots and out is not None:
        folder.once(lambda: draw_diagram(diagram))
    return diagram


def _require_start(case: Case, name: str, low: float, high: float) -> None:
    if not low <= case.parameters[name] <= high:
        raise case.error(
            f"{name} is {case.parameters[name]:g}, outside the range, so there is no point to start "
            f"from. Widen the range, or give a start with --set {name}=VALUE."
        )
    if case.domain is None:
        raise case.error(
            "[domain]: this table is missing. `scan` follows the equilibria of an ODE."
        )

"""A diagram has one mesh. If that proves too coarse anywhere, the diagram is made again on a finer one."""

from collections.abc import Callable
from dataclasses import replace

from crossdiff.branches.findings import Findings, Record
from crossdiff.branches.finer_level import FinerLevel
from crossdiff.branches.newton import Newton
from crossdiff.branches.refining import refuse_travelling
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.steady_states import first_state
from crossdiff.case.case import SPACE_TOLERANCE
from crossdiff.discrete.error.planning import Plan, Planner, first_margin, mirrored
from crossdiff.discrete.error.transfer import transferred
from crossdiff.discrete.space import Space
from crossdiff.errors import carrying

_MOST_PASSES = 4
# By dimension, the most nodes; and those for a sign alone, as a multiple of the present ones.
_MOST_NODES, _FOR_SIGN = {1: 6000, 2: 20_000, 3: 10_000}, {1: 8, 2: 2.5, 3: 2}
# Unequal cells break the symmetry between a pattern and its shifted copy, so they must save this much.
_EQUAL_CELLS = {1: 6.0, 2: 2.5, 3: 1.6}


def explore_until_resolved(
    problem: SteadyProblem,
    record: Record,
    findings_for: Callable[[SteadyProblem, Record], Findings],
    explore: Callable[[Findings], None],
) -> Findings:
    """`record` is empty, or holds what was found before an interruption."""
    while True:
        system, planner = problem.system, problem.planner
        with Newton(problem.borders) as newton, carrying(problem.warnings):
            state = first_state(problem, newton, record.guess.reshape(-1, system.width))[0]
            refuse_travelling(problem, FinerLevel(problem.borders), state)
            problem = replace(problem, warnings=(*problem.warnings, *newton.option_warnings()))
        record.guess = state.ravel()
        findings = findings_for(problem, record)
        with carrying(findings.warnings):
            explore(findings)
        if planner is None or not findings.is_given_up or findings.interrupted:
            return findings
        findings.bar.close()
        plan, space = _finer_plan(planner, system.space, record), system.space
        is_last = plan.is_limited or (space.dimension > 1 and not record.needs.misses_tolerance)
        system.set_parameters(problem.case.parameters)
        if plan.nodes > space.nodes:
            problem = problem.on(plan.layout)
            state = transferred(system, state, problem.system)
        attempt = record.attempt + 1
        record = Record(state.ravel(), not is_last and attempt < _MOST_PASSES, attempt)


def _finer_plan(planner: Planner, space: Space, record: Record) -> Plan:
    most: float = max(_MOST_NODES[space.dimension], 2 * space.nodes if record.attempt == 1 else 0)
    most *= max(1, (SPACE_TOLERANCE / planner.domain.error_limit) ** 0.25)
    if not record.needs.misses_tolerance:
        most = min(most, _FOR_SIGN[space.dimension] * space.nodes)
    planner = replace(planner, most_nodes=most, equal_cells=_EQUAL_CELLS[space.dimension])
    return planner.plan(mirrored(record.needs.wishes, planner.domain), first_margin(space))

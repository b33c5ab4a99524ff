"""A diagram has one mesh. If that proves too coarse anywhere, the diagram is made again on a finer one."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.explorer import Explorer
from crossdiff.branches.findings import Findings
from crossdiff.branches.finer_level import FinerLevel
from crossdiff.branches.newton import Newton
from crossdiff.branches.refining import refuse_travelling
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.steady_states import first_state
from crossdiff.case.case import SPACE_TOLERANCE
from crossdiff.discrete.error.planning import first_margin, mirrored, wishes_of
from crossdiff.discrete.error.transfer import transferred
from crossdiff.errors import carrying

_MOST_PASSES = 4
# By dimension, the most nodes; and those for a sign alone, as a multiple of the present ones.
_MOST_NODES, _FOR_SIGN = {1: 6000, 2: 20_000, 3: 10_000}, {1: 8, 2: 2.5, 3: 2}
# Unequal cells break the symmetry between a pattern and its shifted copy, so they must save this much.
_EQUAL_CELLS = {1: 6.0, 2: 2.5, 3: 1.6}


def explore_until_resolved(
    problem: SteadyProblem,
    guess: Array,
    name: str,
    findings_for: Callable[[SteadyProblem], Findings],
    depth: int,
    most: int,
) -> Findings:
    planner, value = problem.planner, problem.case.parameters[name]
    for count in itertools.count(1):
        system, space = problem.system, problem.system.space
        with Newton(problem.borders) as newton, carrying(problem.warnings):
            state = first_state(problem, newton, guess)[0]
            refuse_travelling(problem, FinerLevel(problem.borders), state)
            problem = replace(problem, warnings=(*problem.warnings, *newton.option_warnings()))
        explorer = Explorer(findings := findings_for(problem))
        may_refine = planner is not None and count < _MOST_PASSES
        with carrying(explorer.warnings):
            explorer.explore(np.append(state, value), depth, most, may_refine)
        accuracy = explorer.accuracy
        if planner is None or not may_refine or accuracy.sizes is None or findings.interrupted:
            break
        most_nodes: float = max(_MOST_NODES[space.dimension], 2 * space.nodes if count == 1 else 0)
        most_nodes *= max(1, (SPACE_TOLERANCE / planner.domain.error_limit) ** 0.25)
        if not accuracy.misses_tolerance:
            most_nodes = min(most_nodes, _FOR_SIGN[space.dimension] * space.nodes)
        plan = replace(
            planner, most_nodes=most_nodes, equal_cells=_EQUAL_CELLS[space.dimension]
        ).plan(mirrored(wishes_of(space, accuracy.sizes), planner.domain), first_margin(space))
        if plan.is_limited or (space.dimension > 1 and not accuracy.misses_tolerance):
            planner = None
        system.set_parameters(problem.case.parameters)
        guess = state
        if plan.nodes > space.nodes:
            problem = problem.on(plan.layout)
            guess = transferred(system, state, problem.system)
    return findings

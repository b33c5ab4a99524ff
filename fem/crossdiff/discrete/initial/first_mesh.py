"""Adapts the mesh to the initial data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crossdiff.case.case import Case
from crossdiff.discrete.data.jumps import jumps_between, seam_samples
from crossdiff.discrete.error.estimate import (
    AIM,
    WARNING_SHARE,
    Youth,
    estimate_error,
    targets_for,
    wanted_sizes,
)
from crossdiff.discrete.error.planning import first_margin, is_too_coarse, wishes_of
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem
from crossdiff.model.features import KINKS
from crossdiff.model.symbols import SPACE

_MOST_PASSES = 12
# A first mesh of this many nodes is made coarser, if less than this share of them is needed.
_WORTH_COARSENING, _COARSEN_SHARE = 10_000, 0.3


def has_rough_start(case: Case) -> bool:
    """Whether the initial data may jump, within the domain, at a seam or against the boundary."""
    initial = case.initial
    assert initial is not None
    has_kinks = any(expression.has(*KINKS) for expression in initial.expressions)
    if (domain := case.domain) and domain.periodic:
        if not domain.is_box:
            has_kinks |= any(expression.has(*SPACE) for expression in initial.expressions)
        else:
            has_kinks |= jumps_between(case, seam_samples(domain), initial.expressions)
    return bool(has_kinks or initial.noise_symbols or initial.source or not case.has_zero_flux)


def _youth_of_data(case: Case, horizon: float) -> Youth | None:
    """None if the initial data are worth resolving in full: on a line, unless they jump."""
    is_line = case.domain is not None and case.domain.shape == "interval"
    return None if is_line and not has_rough_start(case) else Youth(0.0, horizon)


def resolved_start(
    problem: Problem, start_on: Callable[[Problem], Start], horizon: float, looseness: float = 1.0
) -> tuple[Problem, Start]:
    """Roughness that diffuses away within the time `horizon` needs no cells."""
    start = start_on(problem)
    if (planner := problem.planner) is None:
        return problem.with_densities(start.sizes), start
    tolerance = looseness * planner.tolerance
    targets, youth = (
        replace(targets_for(tolerance), energy=np.inf),
        _youth_of_data(problem.case, horizon),
    )
    # A guess says little about the steady state, but in 3D a factorisation cannot spare the nodes.
    may_coarsen = looseness == 1 or problem.system.space.dimension == 3
    for _ in range(_MOST_PASSES):
        system, space = problem.system, problem.system.space
        # That a guess misses the boundary values is no feature of the solution.
        values = start.values if looseness == 1 or start.unheld is None else start.unheld
        estimate = estimate_error(system, 0.0, values, youth=youth, unseen=start.unseen)
        tails = planner.sizes_for_growth(system, 0.0, values)
        sizes = np.minimum(wanted_sizes(space, estimate, targets.scaled(AIM)), tails)
        if targets.excess(estimate) < WARNING_SHARE and not is_too_coarse(space, tails):
            start = replace(start, warnings=())
            may_coarsen &= space.nodes > _WORTH_COARSENING
            if not may_coarsen or planner.share_needed(space, sizes) > _COARSEN_SHARE:
                break
            may_coarsen = False
        plan = planner.plan(wishes_of(space, sizes), first_margin(space))
        start = start_on(problem := problem.on(plan.layout))
        if plan.is_limited:
            break
    return problem.with_densities(start.sizes), start

"""Why a branch of orbits ends."""

from collections.abc import Sequence

import numpy as np

from crossdiff.branches.admissible import Admissible
from crossdiff.branches.diagram import BranchPoint
from crossdiff.branches.orbits.accuracy import Judge
from crossdiff.branches.orbits.cycle import MOST_STEPS
from crossdiff.branches.orbits.equations import OrbitEquations
from crossdiff.branches.orbits.steps import Point
from crossdiff.discrete.well_posedness import ill_posed_at
from crossdiff.stepping.solution_checks import UNRESOLVED

_UNBOUNDED = 1e6
# A period that has grown by the first factor has no bound, if the parameter has come to rest within
# this share of its range, and the extremes within this of their sizes. Nor has one beyond the last factor.
_LONG, _AT_REST, _SAME_EXTREMES, _ENDLESS = 2.5, 1e-5, 1e-3, 100.0


def objection(judge: Judge, admissible: Admissible | None, point: Point) -> str | None:
    """A reason to end the branch before this orbit."""
    equations, system, orbit = judge.equations, judge.system, point.orbit
    high, low = (equations.largest(sign * orbit.cycle.values).max(axis=0) for sign in (1, -1))
    if admissible:
        if (negative := admissible.densities & (low > 1e-4 * equations.scales)).any():
            return f"{system.case.species[negative.argmax()]} turns negative"
        if (np.maximum(high, low) > _UNBOUNDED * admissible.sizes)[
            : len(system.case.species)
        ].any():
            return "the orbit grows without bound"
    equations.use(orbit.cycle)
    states = orbit.cycle.values[:: len(orbit.cycle.values) // 4, -1]
    if any(ill_posed_at(system, 0.0, state.reshape(-1, system.width)) for state in states):
        return "the diffusion becomes ill-posed"
    if orbit.space_error > max(UNRESOLVED, judge.tolerance):
        return "the mesh no longer resolves the orbit"
    if orbit.time_excess > 100:
        return f"{MOST_STEPS} steps in time no longer resolve the orbit"
    return None


def has_endless_period(equations: OrbitEquations, points: Sequence[BranchPoint]) -> bool:
    """Of the orbits along one way. They then near a loop through a steady state."""
    periods = np.array([point.period for point in points], float)
    if len(points) < 3 or periods[-1] < _LONG * periods.min() or periods[-1] <= periods[-2]:
        return False
    last, before, growth = points[-1], points[-2], np.log(periods[-1] / periods[-2])
    changes = [
        max(abs(last.minimum[name] - before.minimum[name]), abs(top - before.maximum[name])) / scale
        for (name, top), scale in zip(last.maximum.items(), equations.scales, strict=False)
    ]
    has_settled = abs(last.value - before.value) < _AT_REST * equations.span * growth
    return bool(
        (has_settled and max(changes) < _SAME_EXTREMES * growth)
        or periods[-1] > _ENDLESS * periods.min()
    )


def amplitude_and_slope(equations: OrbitEquations, point: Point) -> tuple[float, float]:
    """The orbit's relative amplitude, and its derivative along the branch."""
    swing = equations.oscillation(point.cycle)
    amplitude = equations.norm(swing)
    return amplitude, equations.dot(swing, point.tangent) / amplitude / equations.norm(
        point.tangent
    )

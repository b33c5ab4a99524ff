"""Brings a rough guess to a wave, by implicit steps in the frame that keeps it in place."""

from collections.abc import Callable

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import BorderedJacobian
from crossdiff.branches.newton import Newton
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.waves.profiles import Profile

# A step aims at the first change, as a share of the range, and is not taken beyond the second.
_AIM, _MOST = 0.06, 0.25
# Newton's method takes over at this change, once a step spans so many of the wave's own times.
_CALM, _LONG = 2e-3, 8.0
_STEPS = 60


def corrected(problem: SteadyProblem, guess: Array, most: float) -> Array | None:
    """By Newton's method. None unless it finds a wave within this share of the guess's range."""
    with Newton(problem.borders) as newton:
        state = newton.solve(guess)
    if state is None:
        return None
    before, after = (Profile.of(problem.system, each) for each in (guess, state))
    if after.is_level or max(before.distance(after), after.distance(before) / 3) > most:
        return None
    return state


def frozen(
    problem: SteadyProblem,
    state: Array,
    rate: float,
    longest: Callable[[Array], float] = lambda _: np.inf,
) -> tuple[Array, bool]:
    """The state after some steps, each at most as long as `longest` allows; and whether it is a wave."""
    system, jacobian = problem.system, BorderedJacobian(problem.borders)
    ranges, step, calm = Profile.of(system, state).ranges, 0.3 / rate, _CALM
    for _ in range(_STEPS):
        step = min(step, limit := longest(state))
        jacobian.factor(state, 1 / step)
        change = jacobian.solve(*jacobian.misses(state)).reshape(state.shape)
        size = (system.largest(np.nan_to_num(np.abs(change), nan=np.inf)) / ranges).max()
        if not size < _MOST:
            step /= 4
            continue
        state = state - change
        if size < calm and step >= min(_LONG / rate, limit):
            if (found := corrected(problem, state, _MOST)) is not None:
                return found, True
            calm /= 10
        step *= np.clip(_AIM / (size + 1e-300), 0.5, 2)
    return state, False

"""Judges an iterative solver by the steps that it has served."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.linear.solver import LinearSolver

# An iteration that takes more than this, for each solve, gives way to a sturdier method.
_MOST_ITERATIONS = 40
# The linear solves get stricter, down to this factor, after so many steps in which the rates change by
# less than this share of what the tolerance would let them.
_STRICTEST, _STRAIGHT_STEPS, _STRAIGHT = 1e-3, 4, 0.1
_SLOW_STEPS = 3


class SolverFeedback:
    def __init__(self, linear: LinearSolver, tolerance: float) -> None:
        self.linear, self.tolerance = linear, tolerance
        self._rates: Array | None = None
        self._slow_steps = self._straight_steps = 0

    def is_unfit(self, iterations: int, solves: int, rates: Array | None) -> bool:
        """After each step. `rates` holds its |change| over its length, if it could not grow."""
        if self.linear.method == "direct":
            return False
        self._slow_steps = self._slow_steps + 1 if iterations > _MOST_ITERATIONS * solves else 0
        return self._is_too_noisy(rates) or self._slow_steps >= _SLOW_STEPS

    def _is_too_noisy(self, rates: Array | None) -> bool:
        """Steps that cannot grow, though the rates hardly change in them, see the solver's error."""
        before, self._rates, linear = self._rates, rates, self.linear
        if before is None or rates is None:
            self._straight_steps = 0
            return False
        bends, sizes = (linear.system.largest(x) for x in (np.abs(rates - before), rates))
        sums = linear.system.inputs.sums.fields if linear.system.model.sums else []
        # A sum that stays constant changes by round-off only.
        is_straight = np.delete(bends <= _STRAIGHT * self.tolerance**0.25 * sizes, sums).all()
        self._straight_steps = self._straight_steps + 1 if is_straight else 0
        if self._straight_steps < _STRAIGHT_STEPS:
            return False
        stricter, self._straight_steps = linear.strictness / 10, 0
        linear.strictness = max(stricter, _STRICTEST)
        return stricter < _STRICTEST

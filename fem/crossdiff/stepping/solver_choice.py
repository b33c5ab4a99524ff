"""Changes the linear solver in the course of a run: for a front, and where an iteration does not suit."""

from collections.abc import Mapping

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.linear.solver import (
    Method,
    choose_method,
    direct_is_affordable,
    each_species_diffuses,
)
from crossdiff.stepping.error_control import Progress
from crossdiff.stepping.invasion_fronts import Front, find_front

# A front has passed once it has not been found for this many steps.
_FRONT_MEMORY = 20


class SolverChoice:
    def __init__(self, system: System, user: Mapping[str, str | None]) -> None:
        self.system, self._usual = system, choose_method(system, user)
        self.front: Front | None = None
        """A front that runs into an unstable state, once one has been seen."""
        self.front_is_ahead = False
        """Whether the latest look has found it."""
        self.front_is_exposed = False
        """Whether an iterative solver had to step it."""
        self._front_seen = -np.inf

    def for_fronts(self, progress: Progress, state: Array, change: Array) -> Method:
        """Looks for a front. While there is one, the solver should be a factorisation."""
        system, steps = self.system, progress.steps
        found = find_front(system, progress.time, state, change) if system.space.dimension else None
        self.front, self.front_is_ahead = found or self.front, found is not None
        if found:
            self._front_seen = steps
        if system.model.sums:
            system.inputs.keeps_tails = steps - self._front_seen <= _FRONT_MEMORY
        if steps - self._front_seen > _FRONT_MEMORY:
            return self._usual
        method: Method = "direct" if self._may_factorize() else self._usual
        self.front_is_exposed |= method != "direct"
        return method

    def sturdier_than(self, method: Method) -> Method | None:
        """The one that takes its place for good, if there is one."""
        if method == "direct":
            return None
        is_direct = self._may_factorize() or not each_species_diffuses(self.system)
        self._usual = "direct" if is_direct else "multigrid"
        return None if self._usual == method else self._usual

    def _may_factorize(self) -> bool:
        return self.system.case.solver.linear == "auto" and direct_is_affordable(self.system)

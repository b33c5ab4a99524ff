"""Checks each species' change of mass against its sources and inflow.

Their sum is integrated over time by a rule of its own, through the ends of the last few steps. So the
check is independent of the steps, of the solver's residual, and of all that touches the solution
between steps.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent, measure_extent
from crossdiff.discrete.system import System

_POINTS = 4
# The rule and the steps together may err by this many times a step's tolerance.
_SLACK = 10


@dataclass
class Balance:
    """By species. `allowed` is the mismatch that the errors of the steps explain."""

    change: Array
    supplied: Array
    allowed: Array
    size: Array
    """The largest mass of |u| so far."""

    @property
    def mismatch(self) -> Array:
        """As a share of `size`."""
        return np.asarray((self.change - self.supplied) / np.where(self.size > 0, self.size, 1))

    def by_species(self, species: Sequence[str]) -> dict[str, dict[str, float]]:
        rows = np.column_stack([self.change, self.supplied, self.mismatch]).tolist()
        keys = ("change", "supplied", "mismatch")
        return {
            name: dict(zip(keys, row, strict=True)) for name, row in zip(species, rows, strict=True)
        }

    def warnings(self, species: Sequence[str], tolerance: float) -> list[str]:
        beyond = np.abs(self.change - self.supplied) > self.allowed + tolerance * self.size
        return [
            f"the mass of {species[i]} has changed by {self.change[i]:.3g}, but its sources and inflow "
            f"give {self.supplied[i]:.3g}. Lower [time] tolerance."
            for i in np.flatnonzero(beyond).tolist()
        ]


class BalanceKeeper:
    """For one mesh. The mass is that of the nodes whose values are not prescribed."""

    def __init__(self, system: System, balance: Balance, t: float, state: Any) -> None:
        self.system, self.balance, self._work = system, balance, system.vector()
        self._mass = self._free_mass(state, measure_extent(system, system.by_node(state)))
        self.restart(t, state)

    def _free_mass(self, state: Any, extent: Extent) -> Array:
        return self.system.free_mass(state, self._work) if self.system.has_fixed else extent.total

    def restart(self, t: float, state: Any) -> None:
        """At a jump of the data."""
        self._past = deque([(t, self.system.supply(t, state, self._work))], _POINTS)

    def add_step(
        self, t: float, state: Any, extent: Extent, errors: Array, kinetics: Array
    ) -> None:
        """`errors` is what the step was allowed, and `kinetics` a typical |∂f/∂u|."""
        system, balance, step = self.system, self.balance, t - self._past[-1][0]
        if step <= 0:
            return
        self._past.append((t, system.supply(t, state, self._work)))
        # Points that crowd together, as after a short step, would amplify the errors in them.
        past = [self._past[-1]]
        for point in reversed(list(self._past)[:-1]):
            if past[-1][0] - point[0] > 0.2 * step:
                past.append(point)
        places = np.array([t - time for time, _ in past]) / step
        weights = np.linalg.solve(
            np.vander(places, increasing=True).T, 1 / np.arange(1, len(past) + 1)
        )
        rates = np.array([rate for _, rate in past])
        supplied, mass = step * weights @ rates, self._free_mass(state, extent)
        is_signed = (extent.low < 0).any()
        spread = system.integral(np.abs(system.by_node(state))) if is_signed else extent.total
        errors = errors * np.minimum(
            spread / np.where(extent.size > 0, extent.size, 1), system.measure
        )
        rule = np.abs(supplied - step * rates[:2].mean(axis=0))
        # Stiff kinetics turn a step's small error into a large one of the rate, which is then
        # known only to within that.
        change, blur = mass - self._mass, _SLACK * np.maximum(step * kinetics - 1, 0) @ errors
        balance.supplied = balance.supplied + np.clip(change, supplied - blur, supplied + blur)
        balance.change, balance.allowed = (
            balance.change + change,
            balance.allowed + _SLACK * errors + rule,
        )
        balance.size, self._mass = np.maximum(balance.size, spread), mass

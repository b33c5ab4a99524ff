"""Checks each species' change of mass against its sources and inflow.

Their sum is integrated over time by a rule of its own, through the ends of the last few steps. So the
check is independent of the steps, of the solver's residual, and of all that touches the solution
between steps.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent, measure_extent
from crossdiff.discrete.system import System

_POINTS = 4
# The rule and the steps together may err by this many times a step's tolerance.
_SLACK = 10


@dataclass(frozen=True)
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
            name: dict(zip(keys, row, strict=True))
            for name, row in zip(species, rows, strict=False)
        }

    def warnings(self, species: Sequence[str], tolerance: float) -> list[str]:
        beyond = np.abs(self.change - self.supplied) > self.allowed + tolerance * self.size
        return [
            f"the mass of {species[i]} has changed by {self.change[i]:.3g}, but its sources and inflow "
            f"give {self.supplied[i]:.3g}. Lower [time] tolerance."
            for i in np.flatnonzero(beyond[: len(species)]).tolist()
        ]


class _Step(NamedTuple):
    """The rule takes `rates` at the `places`, which count lengths of the step back from its end."""

    length: float
    places: list[float]
    rates: list[Array]
    mass: Array
    spread: Array
    size: Array
    errors: Array
    kinetics: Array
    noise: Array


class BalanceKeeper:
    """For one mesh. The mass is that of the nodes whose values are not prescribed."""

    def __init__(
        self, system: System, balance: Balance, t: float, state: Any, residual: Any
    ) -> None:
        self.system, self._balance, self._work = system, balance, system.vector()
        self._mass = self._free_mass(t, state, measure_extent(system, system.by_node(state)))
        self._waiting: list[_Step] = []
        self._noise: Array = np.zeros(system.width)
        self.restart(t, residual)

    def _free_mass(self, t: float, state: Any, extent: Extent) -> Array:
        system = self.system
        mass = system.free_mass(state, self._work) if system.has_fixed else extent.total
        return mass * system.volume(t)[0] if system.case.growth else mass

    def _supply(self, t: float, residual: Any, mass: Array) -> Array:
        """What a growing domain dilutes is not lost."""
        if self.system.case.growth is None:
            return self.system.supply(residual)
        volume, rate = self.system.volume(t)
        return volume * self.system.supply(residual) + rate / volume * mass

    def restart(self, t: float, residual: Any) -> None:
        """At a jump of the data."""
        mass = self._waiting[-1].mass if self._waiting else self._mass
        points = 2 if self.system.case.noise else _POINTS  # a rough path suits no longer rule
        self._past = deque([(t, self._supply(t, residual, mass))], points)

    def add_noise(self, t: float, mass: Array) -> None:
        """What noise has added, in a step whose middle is at `t`."""
        self._noise = self._noise + self.system.volume(t)[0] * mass

    def add_step(
        self, t: float, state: Any, residual: Any, extent: Extent, errors: Array, kinetics: Array
    ) -> None:
        """`errors` is what the step was allowed, and `kinetics` a typical |∂f/∂u|."""
        system, length = self.system, t - self._past[0][0]
        if length <= 0:
            return
        mass = self._free_mass(t, state, extent)
        self._past.appendleft((t, self._supply(t, residual, mass)))
        places, rates = list[float](), []
        for time, rate in self._past:
            # Points that crowd together, as after a short step, would amplify the errors in them.
            if not places or (t - time) / length > places[-1] + 0.2:
                places.append((t - time) / length)
                rates.append(rate)
        is_signed = min(extent.low.tolist()) < 0
        spread = system.integral(np.abs(system.by_node(state))) if is_signed else extent.total
        if system.case.growth:
            spread, errors = (each * system.volume(t)[0] for each in (spread, errors))
        self._waiting.append(
            _Step(length, places, rates, mass, spread, extent.size, errors, kinetics, self._noise)
        )
        self._noise = 0 * self._noise

    @property
    def balance(self) -> Balance:
        """Steps are entered in batches, which costs a small mesh far less than one by one."""
        if self._waiting:
            self._balance, self._waiting = self._with(self._waiting), []
        return self._balance

    def _with(self, steps: list[_Step]) -> Balance:
        lengths, places, rates, *others = zip(*steps, strict=True)
        mass, spread, size, errors, kinetics, noise = map(np.array, others)
        length, zero = np.array(lengths)[:, None], [0 * self._mass]
        values = np.array([own + zero * (_POINTS - len(own)) for own in rates])
        supplied = length * (_weights(places)[:, None] @ values)[:, 0]
        errors = errors * np.minimum(spread / np.where(size > 0, size, 1), self.system.measure)
        rule = np.abs(supplied - length * values[:, :2].mean(axis=1))
        supplied = supplied + noise
        # Stiff kinetics turn a step's small error into a large one of the rate, which is then
        # known only to within that.
        blur = (
            _SLACK * (np.maximum(length[..., None] * kinetics - 1, 0) @ errors[..., None])[..., 0]
        )
        change, self._mass = np.diff(mass, axis=0, prepend=[self._mass]), mass[-1]
        before = self._balance
        return Balance(
            before.change + change.sum(axis=0),
            before.supplied + np.clip(change, supplied - blur, supplied + blur).sum(axis=0),
            before.allowed + (_SLACK * errors + rule).sum(axis=0),
            np.maximum(before.size, spread.max(axis=0)),
        )


def _weights(places: Sequence[list[float]]) -> Array:
    """For each list of places, the rule through them that integrates over (0, 1)."""
    powers = np.arange(_POINTS)
    used = powers < np.array([len(own) for own in places])[:, None]
    padded = np.array([own + [0.0] * (_POINTS - len(own)) for own in places])
    moments = padded[:, None] ** powers[:, None]
    matrices = np.where(used[:, None] & used[..., None], moments, np.eye(_POINTS))
    return np.asarray(np.linalg.solve(matrices, (used / (powers + 1))[..., None])[..., 0])

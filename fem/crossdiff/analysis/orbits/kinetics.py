"""The kinetics as an ordinary differential equation for the fields that are free to change."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.model.elimination import eliminated
from crossdiff.model.model import Model

_ITERATIONS = 60
# Convergence is quadratic, so the error after a relative change of this size is round-off.
_CONVERGED = 1e-8


@lru_cache(maxsize=64)
def _is_linear_in(model: Model, fields: tuple[int, ...]) -> bool:
    unknowns = [model.state_symbols[i] for i in fields]
    return not model.jacobian.extract(list(fields), list(fields)).has(*unknowns)


class Kinetics:
    """The other fields follow from the constraints and the masses, by Newton's method from `near`."""

    def __init__(
        self, uniform: UniformSystem, near: Array | None = None, free: Sequence[int] = ()
    ) -> None:
        self.uniform, self.parameters, self._near = uniform, uniform.parameters, near
        self._free = list(free or uniform.free)
        self.size = len(self._free)
        self._rest = [i for i in range(uniform.size) if i not in self._free]
        self.order = self._free + self._rest

    def at(self, changes: Mapping[str, Any]) -> "Kinetics":
        return Kinetics(self.uniform.at(changes), self._near)

    def around(self, state: Array) -> "Kinetics":
        return Kinetics(self.uniform, state)

    def own(self, whole: np.ndarray) -> np.ndarray:
        return whole[..., self._free]

    def whole(self, own: Array) -> Array:
        """With all fields. NaN where the constraints have no solution."""
        if not (rest := self._rest):
            return own
        system = self.uniform
        near = system.natural.sizes if self._near is None else self._near
        states = np.array(np.broadcast_to(near, (*own.shape[:-1], system.size)))
        states[..., self._free] = own
        is_linear = _is_linear_in(system.steady_model, tuple(rest))
        for _ in range(_ITERATIONS):
            slopes = system.balance(states, 1)[..., rest, :][..., rest]
            change = _solved(slopes, system.balance(states)[..., rest])
            if is_linear:
                states[..., rest] -= change
                return states
            values, sizes = states[..., rest], system.sizes(states)[..., rest]
            stays_positive = system.densities[rest] & (values > 0)
            states[..., rest] -= np.where(stays_positive, np.minimum(change, 0.9 * values), change)
            if not (open_ := (np.abs(change) > _CONVERGED * sizes).any(axis=-1)).any():
                return states
        return np.where(open_[..., None], np.nan, states)

    def kinetics(self, own: Array, by: str | None = None) -> Array:
        states, rest = self.whole(own), self._rest
        rates = self.uniform.balance(states, by=by)
        if rest and by:
            slopes = self.uniform.balance(states, 1)[..., rest]
            moved = _solved(slopes[..., rest, :], rates[..., rest])
            rates = rates - (slopes @ moved[..., None])[..., 0]
        return self.own(rates) if rest else rates

    def jacobian(self, own: Array) -> Array:
        slopes, order = self.uniform.balance(self.whole(own), 1), self.order
        return eliminated(slopes[..., order, :][..., order], self.size) if self._rest else slopes

    def sizes(self, own: Array) -> Array:
        return self.own(self.uniform.sizes(self.whole(own)))

    def extremes(self, path: Array) -> tuple[dict[str, float], dict[str, float]]:
        """The lowest and the highest value of each species."""
        states = self.whole(path)
        return self.uniform.named(states.min(axis=0)), self.uniform.named(states.max(axis=0))


def _solved(matrices: Array, sides: Array) -> Array:
    """NaN where a matrix is singular."""
    with np.errstate(all="ignore"):
        regular = np.isfinite(np.linalg.slogdet(matrices).logabsdet)[..., None]
    safe = np.where(regular[..., None], matrices, np.eye(matrices.shape[-1]))
    return np.where(regular, np.linalg.solve(safe, sides[..., None])[..., 0], np.nan)

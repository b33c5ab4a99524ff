"""The values of a model's delayed species."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.past import Past
from crossdiff.errors import InputError, SolverError
from crossdiff.runtime.libraries import MPI

if TYPE_CHECKING:
    from crossdiff.discrete.system import System


class Delays:
    """Without a `past`, each species has always been as it is now, as in a steady state."""

    def __init__(self, system: "System") -> None:
        model, self.system = system.model, system
        self.fields = [model.fields.index(delay.field) for delay in model.delays]
        self.sources = [model.state_symbols.index(delay.argument) for delay in model.delays]
        self.kept = sorted(set(self.sources))
        """The species whose values the past holds."""
        self._lags = system.nodal_function([delay.shape for delay in model.delays])
        self.past: Past | None = None
        self._known: tuple[Past, float, list[tuple[Array, float]]] | None = None
        self._weights: Sequence[float] = [1.0] * len(self.fields)

    @contextmanager
    def weighted(self, weights: Sequence[float]) -> Iterator[None]:
        """Without a past, each delayed species is then this multiple of the present one."""
        before, self._weights = self._weights, weights
        try:
            yield
        finally:
            self._weights = before

    def lags(self, t: float) -> list[float]:
        return list(self._lags(t, np.zeros(3)).tolist())

    def use_history(self, equilibrium: Array | None) -> None:
        case, initial = self.system.case, self.system.case.initial
        assert initial is not None
        levels = () if equilibrium is None else map(sympy.Float, equilibrium)
        known = dict(zip(initial.equilibrium_symbols, levels, strict=False))
        self._history = {
            case.species.index(name): self.system.nodal_function([past.xreplace(known)])
            for name, past in case.history.items()
        }

    def parts(self, t: float) -> list[tuple[Array, float]]:
        """For each delay: what the past gives, and the weight of the species' value at `t` itself."""
        if (past := self.past) is None:
            return [(np.zeros(1), weight) for weight in self._weights]
        if self._known is None or self._known[0] is not past or self._known[1] != t:
            found = [
                self._at(past, u, t - lag, t)
                for u, lag in zip(self.sources, self.lags(t), strict=True)
            ]
            self._known = past, t, found
        return self._known[2]

    def _at(self, past: Past, species: int, then: float, now: float) -> tuple[Array, float]:
        column, space = self.kept.index(species), self.system.space
        if then < past.times[0] > 0:
            raise SolverError(
                f"at t = {now:.6g} a delay reaches further back than the past that was kept."
            )
        if then >= 0:
            weights, own = past.weights(then, now)
            terms = (weight * past.values[entry][:, column] for entry, weight in weights.items())
            return sum(terms, np.zeros(space.owned)), own
        if species not in self._history:
            return past.values[0][:, column], 0.0
        values = self._history[species](then, space.points[: space.owned])[0]
        if not self.system.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            name = self.system.case.species[species]
            raise InputError(f"[history] {name}: the value is not finite at t = {then:.6g}.")
        return values, 0.0

    def some_earlier_states(self, state: Array, count: int) -> Iterator[Array]:
        """`state` with the delayed species as they were at some times that are still to be read."""
        values = self.past.values if self.past else ()
        for earlier in values[:: len(values) // count + 1]:
            changed = state.copy()
            changed[:, self.kept] = earlier
            yield changed

"""Adds the inputs to a system whose own equations for them are 0 = -w."""

from typing import TYPE_CHECKING, Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.delays import Delays
from crossdiff.discrete.matrices import consistent_mass

if TYPE_CHECKING:
    from crossdiff.discrete.system import System


class InputTerms:
    """With them the rows of F are M (L[argument] - w)."""

    def __init__(self, system: "System") -> None:
        self.system, self.delays = system, Delays(system)
        self._mass = None if system.lumped else consistent_mass(system.space)
        self._work = self._mass and self._mass.createVecs()

    def load(self, values: Array) -> Array:
        """M times one value for each owned node."""
        if self._mass is None:
            return np.asarray(self.system.weights * values)
        given, result = self._work
        given.array[:] = values
        self._mass.mult(given, result)
        return np.asarray(result.array_r)

    def subtract_from(self, t: float, u: Any, out: Any) -> None:
        """Completes the residual M u' - F."""
        state, rows, delays = (
            self.system.by_node(u),
            out.array.reshape(-1, self.system.width),
            self.delays,
        )
        for w, species, (known, own) in zip(
            delays.fields, delays.sources, delays.parts(t), strict=True
        ):
            rows[:, w] -= self.load(known + own * state[:, species] if own else known)

    def couplings(self, t: float) -> list[tuple[int, int, float]]:
        """The entries that the delays add to J, as row, column and value."""
        delays = self.delays
        weights = (own for _, own in delays.parts(t))
        return list(zip(delays.fields, delays.sources, weights, strict=True))

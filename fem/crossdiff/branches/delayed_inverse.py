"""The shifted inverse of a delay equation's generator, by one solve of the original size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.legendre_past import MOST_TERMS, ShiftedPast, terms_for

# Beyond this λ τ, exp(-λ τ) is round-off.
_FORGOTTEN = 30.0
# No eigenvalue of the problem without delay lies near this multiple of the rate.
_CLEAR = 8.0
# exp() of more than this overflows.
_LARGEST_EXPONENT = 600


@dataclass(frozen=True)
class _Past:
    """Of one delay. `part` is where its (terms, owned nodes) lie in a vector."""

    number: int
    field: int
    source: int
    lag: float
    terms: int
    part: slice
    shifted: ShiftedPast


class DelayedInverse(Eigensolver):
    """A vector holds the rank's fields, and then the Legendre series of each delay that acts."""

    _pasts: tuple[_Past, ...] = ()
    _lags: Array
    """Zero for a delay that does not act."""
    _shares: Array
    """(masses, delays): the factors of the delayed species in the conservation laws."""

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        if self._has_failed or not self._lags.any():
            return super().mult(matrix, x, y)
        system, given = self.system, x.array_r
        self._fields.array[:] = given[: self._size] * self._units.array_r
        self._apply_mass(self._fields, self._work)
        loads, result = self._work.array.reshape(-1, system.width), y.array
        known = [p.shifted.resolvent @ given[p.part].reshape(p.terms, -1) for p in self._pasts]
        for past, series in zip(self._pasts, known, strict=True):
            delayed = past.shifted.end @ series * self._scales[past.source]
            loads[:, past.field] += system.inputs.load(delayed * self._tilt) / self._tilt
        result[: self._size] = self._unbordered(self._work.array_r) / self._units.array_r
        for past, series in zip(self._pasts, known, strict=True):
            present = result[past.source : self._size : system.width]
            result[past.part] = (series + np.outer(past.shifted.feed, present)).ravel()
        if len(self._rows):
            result -= system.comm.allreduce(self._rows @ result) @ self._neutral
        self._finish(x, y)

    def _linearize(self, state: Array, scaling: DriftScaling | None) -> None:
        self._mass = self._mass_matrix(state, scaling) if scaling else None
        exponents = scaling.exponents if scaling else np.zeros(1)
        self._tilt = np.exp(np.maximum(exponents, -_LARGEST_EXPONENT))
        self._neutral_fields = self._neutral_at(state, scaling)

    def _set_up(
        self,
        state: Array,
        scaling: DriftScaling | None,
        shift: float,
        corners: NDArray[np.complex128],
    ) -> bool:
        """Factorises. Returns whether the series are long enough for the roots within the `corners`."""
        system, delays, owned = self.system, self.system.inputs.delays, self.system.space.owned
        self._size = end = owned * system.width
        self._fields, weights, pasts, is_exact = system.vector(), 1.0 * (self._lags == 0), [], True
        for number, lag in enumerate(self._lags):
            if lag and lag * corners.real.min() < _FORGOTTEN:
                terms = terms_for(corners * lag)
                is_exact, terms = is_exact and terms is not None, terms or MOST_TERMS
                shifted, part = ShiftedPast(terms, lag, shift), slice(end, end + terms * owned)
                ends = delays.fields[number], delays.sources[number]
                pasts.append(_Past(number, *ends, lag, terms, part, shifted))
                weights[number], end = shifted.weight, part.stop
        self._pasts = tuple(pasts)
        self._resize(end)
        with delays.weighted(weights.tolist()):
            self._factor(state, scaling, shift)
        self._set_projection(end, bool(corners.real.min() <= 0))
        self._finite = self._free - len(self._rows)
        self._finite += system.space.nodes * sum(past.terms for past in pasts)
        return is_exact

    def _neutral_at(self, state: Array, scaling: DriftScaling | None) -> Array:
        """For a symmetry, the eigenvector of its zero, which does not feel the delays."""
        columns = self._sides[0]
        if not len(columns):
            return columns
        self._factor(state, scaling, _CLEAR * self._rate)
        return np.array([*map(self._unbordered, columns)]) / self._units.array_r

    def _set_projection(self, size: int, is_needed: bool) -> None:
        """Takes out the neutral roots: a mass by its left eigenvector, a symmetry by its right one."""
        system, count = self.system, len(self._border.causes) * is_needed
        self._rows, neutral = np.zeros((2, count, size))
        if not count:
            return
        self._rows[:, : self._size] = self._sides[1] * self._units.array_r
        neutral[:, : self._size] = self._neutral_fields
        for past in self._pasts:
            present = slice(past.source, self._size, system.width)
            mean = slice(past.part.start, past.part.start + system.space.owned)
            neutral[:, mean] = neutral[:, present]
            weights = system.weights / system.measure * self._tilt * self._scales[past.source]
            on_its_way = np.outer(past.lag * self._shares[:, past.number], weights)
            self._rows[: len(on_its_way), mean] = on_its_way
            self._rows[: len(on_its_way), present] -= on_its_way
        self._neutral = np.linalg.solve(system.comm.allreduce(neutral @ self._rows.T), neutral)

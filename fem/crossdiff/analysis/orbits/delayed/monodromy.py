"""The map of a disturbance's past over one period, and its largest eigenvalues."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from crossdiff.analysis.orbits.delayed.equations import Equations
from crossdiff.errors import InputError

_DIMENSIONS = (10, 16, 24, 36, 54, 80, 120, 180, 270, 400, 600)
# A Ritz value is a multiplier once its residual is this share of the largest.
_CONVERGED = 1e-10
# Multipliers of short waves crowd, and none converges soon. Their radius is taken once its
# logarithm has twice changed by less than a share, which rises with the effort from the first
# to the second.
_STEADY, _ROUGH = 1e-3, 0.03
# For a multiplier below e to this power, the rough value does at once.
_MINUTE = -15
# A multiplier that leaves the range of floats counts as e to this power.
_HUGE = 700.0

type Map = Callable[[NDArray[Any]], NDArray[Any]]
type Values = NDArray[np.complex128]


class Monodromy:
    """It acts on each species' stages, as far back as any equation reaches."""

    def __init__(self, equations: Equations) -> None:
        rows, columns, self._size = equations.rows, equations.columns, equations.size
        self._equations, self._is_past = equations, columns < 0
        past, species = columns[self._is_past], equations.species
        reach = [past[past % species == i].min() for i in range(species)]
        kept = np.sort(np.concatenate([np.arange(first, 0, species) for first in reach]))
        self._past = rows[self._is_past], np.searchsorted(kept, past)
        self._present = rows[~self._is_past], columns[~self._is_past]
        self._ages = -1 - kept // self._size
        later = kept + self._size
        self._later = np.where(later < 0, np.searchsorted(kept, later), len(kept) + later)

    def _map(self, slopes: NDArray[Any]) -> Map:
        entries, size = self._equations.entries(slopes), self._size
        past = csr_array((-entries[self._is_past], self._past), (size, len(self._later)))
        present = csc_array((entries[~self._is_past], self._present), (size, size))
        solve = splu(present, permc_spec="NATURAL", diag_pivot_thresh=1e-4).solve
        return lambda state: np.append(state, solve(past @ state))[self._later]

    @np.errstate(all="ignore")
    def _balanced(self, advance: Map, state: NDArray[Any]) -> Map:
        """With each earlier period weighed by the growth since.

        Else the oldest would swamp a fading wave, and round-off would pass for multipliers.
        """
        if not (oldest := int(self._ages.max())):
            return advance
        growths = []
        for _ in range(6 * (oldest + 1)):
            state = advance(state)
            growths.append(size := np.abs(state).max())
            state = state / size
        rate = np.nan_to_num(np.log(growths[len(growths) // 2 :]).mean())
        weights = np.exp(np.clip(rate * oldest, -_HUGE / 4, _HUGE / 4) * self._ages / oldest)
        return lambda scaled: weights * advance(scaled / weights)

    def _ritz_values(self, slopes: NDArray[Any]) -> Iterator[tuple[Values, NDArray[np.bool_]]]:
        """By descending modulus, and whether each has converged, in ever larger Krylov spaces.

        This is Arnoldi's method. ARPACK would give nothing for values that have not converged.
        """
        count = len(self._later)
        start = np.random.default_rng(0).standard_normal(count).astype(slopes.dtype)
        advance = self._balanced(self._map(slopes), start)
        basis, hessenberg = start[None] / np.linalg.norm(start), np.zeros((1, 0), slopes.dtype)
        for dimension in (d for d in _DIMENSIONS if d > 3 * self._ages.max()):
            more = dimension - (done := hessenberg.shape[1])
            basis, hessenberg = np.pad(basis, ((0, more), (0, 0))), np.pad(hessenberg, (0, more))
            for j in range(done, dimension):
                image = advance(basis[j])
                if not np.abs(image).max() < 1e150:
                    yield np.array([np.exp(_HUGE)], complex), np.array([True])
                    return
                for _ in range(2):
                    parts = (basis[: j + 1] @ image.conj()).conj()
                    image -= parts @ basis[: j + 1]
                    hessenberg[: j + 1, j] += parts
                rest = np.linalg.norm(image)
                if is_all := j + 1 == count or rest <= 1e-15 * np.abs(hessenberg[:, j]).max():
                    break
                hessenberg[j + 1, j], basis[j + 1] = rest, image / rest
            values, vectors = np.linalg.eig(hessenberg[: j + 1, : j + 1])
            order, moduli = np.argsort(-np.abs(values), kind="stable"), np.abs(values)
            residuals = np.abs(hessenberg[j + 1, j] * vectors[-1])
            yield values[order].astype(complex), residuals[order] <= _CONVERGED * moduli.max()
            if is_all:
                return
        raise InputError(
            "[equations]: the orbit's largest multipliers lie too close together to be found, as "
            "they do where a delay lasts very many periods."
        )

    def leading(self, slopes: NDArray[Any], count: int) -> Values:
        """At least the largest two multipliers, and up to `count` if they are had as cheaply."""
        chances = 2
        for values, converged in self._ritz_values(slopes):
            found = values[:count][np.logical_and.accumulate(converged[:count])]
            decided = converged.all() or (len(found) > 1 and converged[np.abs(values) > 0.99].all())
            if decided and (len(found) == count or (chances := chances - 1) < 0):
                break
        return found

    def exponent(self, slopes: NDArray[Any]) -> float:
        """The logarithm of the largest modulus of a multiplier."""
        found = []
        for values, converged in self._ritz_values(slopes):
            found.append(float(np.log(np.abs(values[0]) + 1e-300)))
            slack = abs(found[-1]) * min(_STEADY * (len(values) / _DIMENSIONS[2]) ** 3, _ROUGH)
            if found[-1] < _MINUTE:
                slack = abs(found[-1]) * _ROUGH
            if converged[0] or (len(found) > 2 and np.ptp(found[-3:]) < slack):
                break
        return found[-1]

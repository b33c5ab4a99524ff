"""The map of a disturbance's past over one period, and its largest eigenvalues."""

from collections.abc import Iterator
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
# logarithm has twice changed by less than this share.
_STEADY = 2e-3
# A multiplier that leaves the range of floats counts as e to this power.
_HUGE = 700.0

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
        later = kept + self._size
        self._later = np.where(later < 0, np.searchsorted(kept, later), len(kept) + later)

    def _ritz_values(self, slopes: NDArray[Any]) -> Iterator[tuple[Values, NDArray[np.bool_]]]:
        """By descending modulus, and whether each has converged, in ever larger Krylov spaces.

        This is Arnoldi's method. ARPACK would give nothing for values that have not converged.
        """
        entries, size, count = self._equations.entries(slopes), self._size, len(self._later)
        past = csr_array((-entries[self._is_past], self._past), (size, count))
        present = csc_array((entries[~self._is_past], self._present), (size, size))
        solve = splu(present, permc_spec="NATURAL", diag_pivot_thresh=1e-4).solve
        start = np.random.default_rng(0).standard_normal(count).astype(entries.dtype)
        basis, hessenberg = start[None] / np.linalg.norm(start), np.zeros((1, 0), entries.dtype)
        for dimension in _DIMENSIONS:
            more = dimension - (done := hessenberg.shape[1])
            basis, hessenberg = np.pad(basis, ((0, more), (0, 0))), np.pad(hessenberg, (0, more))
            for j in range(done, dimension):
                image = np.append(basis[j], solve(past @ basis[j]))[self._later]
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
            # Among minute multipliers a rough value does.
            slack = _STEADY * abs(found[-1]) * (1 if found[-1] > -5 else 10)
            if converged[0] or (len(found) > 2 and np.ptp(found[-3:]) < slack):
                break
        return found[-1]

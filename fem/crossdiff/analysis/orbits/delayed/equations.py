"""Collocation of v' = A(t) v + Σ b_j(t) v_j(t - τ_j) on the mesh of an orbit.

Radau's scheme is Galerkin's for cubics that may jump between intervals, so a delayed term is
projected onto those. Unlike interpolation, that keeps the order 7, and amplifies no ripple where
diffusion leaves only a map from the past to the present.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from crossdiff.analysis.orbits.collocation import NODES, STAGES, WEIGHTS
from crossdiff.arrays import Array

TO_SLOPES = np.linalg.inv(WEIGHTS)
"""From the rises to an interval's stages, to the slopes there times its duration."""
_TO_CUBIC = np.linalg.inv(np.vander(NODES, increasing=True))
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(STAGES)

type Entries = tuple[NDArray[np.intp], NDArray[np.intp], Array]
"""Rows, columns and values. A negative column is a stage of an earlier period."""


def _lagged(durations: Array, lag: float) -> Entries:
    """The matrix from the values of v at all stages to those of v(t - `lag`)."""
    ends, count = np.append(0, np.cumsum(durations)), len(durations)
    periods, rest = divmod(lag, ends[-1])
    shifted = np.append(ends[:-1] - ends[-1], ends) + rest
    cuts = np.union1d(ends, shifted[(shifted > 0) & (shifted < ends[-1])])
    own, other = (np.searchsorted(each, cuts[:-1], "right") - 1 for each in (ends, shifted))
    halves = np.diff(cuts)[:, None] / 2

    def basis(starts: Array, widths: Array) -> Array:
        shares = ((cuts[:-1] - starts)[:, None] + halves * (_GAUSS + 1)) / widths[:, None]
        return np.asarray(shares[..., None] ** np.arange(STAGES) @ _TO_CUBIC)

    tests = basis(ends[own], durations[own]) * (halves * _GAUSS_WEIGHTS)[..., None]
    blocks = tests.mT @ basis(shifted[other], durations[other % count])
    blocks /= np.outer(durations[own], WEIGHTS[-1])[..., None]
    stages, earlier = np.arange(STAGES), other - count * (int(periods) + 1)
    rows = STAGES * own[:, None, None] + stages[:, None]
    return _flat(rows, STAGES * earlier[:, None, None] + stages, blocks)


def _flat(*arrays: Any) -> Entries:
    rows, columns, values = (a.ravel() for a in np.broadcast_arrays(*arrays))
    return rows, columns, values


class Equations:
    """Unknowns and equations are numbered by interval, stage and species.

    `sources` has the species of each delay. `slopes` is always [A b], by interval and stage.
    """

    def __init__(
        self, durations: Array, species: int, sources: Sequence[int], lags: Sequence[float]
    ) -> None:
        self.durations, self.species, self.sources = durations, species, sources
        self._lags = [_lagged(durations, lag) for lag in lags]
        self._stages = STAGES * len(durations)
        self.size = self._stages * species
        own: NDArray[np.intp] = np.arange(self.size).reshape(-1, STAGES, species)
        fixed = [
            _flat(own[:, :, None], own[:, None], TO_SLOPES[..., None]),
            _flat(own, own[:, :1] - species, -TO_SLOPES.sum(axis=1)[:, None]),
        ]
        self._derivative = np.concatenate([values for _, _, values in fixed])
        # These entries are multiples of one of the `slopes`.
        places = np.arange(self.size * (species + len(lags))).reshape(self._stages, species, -1)
        own, widths = own.reshape(-1, species), np.repeat(durations, STAGES)
        varying = [_flat(own[:, :, None], own[:, None], -widths[:, None, None])]
        factors = [places[..., :species].ravel()]
        for j, (rows, columns, values) in enumerate(self._lags):
            earlier = species * columns + sources[j]
            varying.append(_flat(own[rows], earlier[:, None], -(widths[rows] * values)[:, None]))
            factors.append(places[rows, :, species + j].ravel())
        self._factors = np.concatenate(factors)
        self.rows, self.columns, values = map(np.concatenate, zip(*fixed, *varying, strict=True))
        self._weights = values[len(self._derivative) :]

    def with_past(self, points: Array) -> Array:
        """The species' periodic `points`, followed by the delayed ones."""
        flat = points.reshape(self._stages, -1)
        delayed = []
        for source, (rows, columns, values) in zip(self.sources, self._lags, strict=True):
            level = flat[:, source].mean()  # keeps the round-off of a minute orbit minute
            terms = values * (flat[columns % self._stages, source] - level)
            delayed.append(level + np.bincount(rows, terms, self._stages))
        return np.column_stack([flat[:, : self.species], *delayed]).reshape(*points.shape[:2], -1)

    def entries(self, slopes: NDArray[Any], derivative: float = 1) -> NDArray[Any]:
        """At `rows` and `columns`, for (`derivative` v' - A v - Σ b v) times each duration."""
        varying = self._weights * slopes.ravel()[self._factors]
        return np.append(derivative * self._derivative, varying)

    def periodic(self, entries: Array) -> csc_array:
        """The matrix for a v that has the orbit's period."""
        return csc_array((entries, (self.rows, self.columns % self.size)), (self.size,) * 2)

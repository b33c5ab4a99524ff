"""Linear equations with delays: a bound on their characteristic roots, and the roots in a window.

The generator is collocated at Gauss's points in each delay's past. That puts the diagonal Padé
approximant in the place of exp(-λτ), which like it has the modulus 1 on the imaginary axis. A bound
on the roots says how many points it takes to miss none, and Newton's method polishes those found.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.model.elimination import eliminated

type Complex = NDArray[np.complex128]

POINTS = np.array([5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320])
# So many points give exp(-z) to 1e-3 for |z| up to this.
_REACH = 1.3 * POINTS - 3
# Roots are sought for Re λτ between these; beyond, exp(-λτ) is out of proportion to any coupling.
LEFTMOST, _RIGHTMOST = -80.0, 48.0
# A lag below this share of the shortest time in the equations is none.
_INSTANT = 1e-10


@dataclass(frozen=True)
class Loop:
    """(u', y) = `matrix` (u, w) with w_j(t) = y_j(t - `lags`[j]). The first axis runs over problems."""

    matrix: NDArray[Any]
    lags: Array

    def __getitem__(self, index: Any) -> "Loop":
        part = Loop(self.matrix[index], self.lags[index])
        if "_majorants" in vars(self):
            vars(part)["_majorants"] = tuple(each[index] for each in self._majorants)
        return part

    @property
    def size(self) -> int:
        return int(self.matrix.shape[-1] - self.lags.shape[-1])

    @property
    def longest(self) -> Array:
        return np.asarray(self.lags.max(axis=-1))

    @property
    def is_closed(self) -> NDArray[np.bool_]:
        """Whether anything comes back to itself with a delay, so that the roots are endless."""
        links, n = 1.0 * (self.matrix != 0), self.size
        paths = links @ np.linalg.matrix_power(links + np.eye(links.shape[-1]), links.shape[-1])
        sizes = np.sqrt(np.abs(np.nan_to_num(self.at_once)))
        rate = (sizes * sizes.swapaxes(1, 2)).max(axis=(1, 2))[:, None]
        lasts = (self.lags > 0) & ((self.lags * rate > _INSTANT) | (rate == 0))
        return np.asarray((paths.diagonal(0, 1, 2)[:, n:] * lasts).any(axis=1))

    @property
    def at_once(self) -> NDArray[Any]:
        """The matrix of u' if every lag were zero."""
        is_delayed = np.arange(self.matrix.shape[-1]) >= self.size
        return eliminated(self.matrix - np.diag(is_delayed), self.size)

    def characteristic(self, rates: Complex) -> Complex:
        """The determinant that is zero at a root, for `rates` by problem and trial."""
        n, own = self.size, np.arange(self.matrix.shape[-1])
        matrices = np.repeat(-self.matrix[:, None].astype(complex), rates.shape[1], axis=1)
        with np.errstate(all="ignore"):
            matrices[..., n:, :] *= np.exp(-rates[..., None] * self.lags[:, None])[..., None]
            matrices[..., own, own] += np.where(own < n, rates[..., None], 1)
            return np.asarray(np.linalg.det(matrices))

    def polished(self, rates: Complex, steps: int = 3) -> Complex:
        """By Newton's method, with a difference quotient. No step goes uphill, or to another root."""
        with np.errstate(all="ignore"):
            unit = 1 / self.longest[:, None]
            own = np.abs(self.at_once).diagonal(0, 1, 2).max(axis=1, keepdims=True)
            value = self.characteristic(rates)
            for _ in range(steps):
                h = 1e-7 * np.abs(rates) + 1e-10 * np.minimum(unit, np.where(own > 0, own, unit))
                change = h * value / (self.characteristic(rates + h) - value)
                after = self.characteristic(rates - change)
                is_better = (np.abs(after) < np.abs(value)) & (np.abs(change) < unit)
                rates, value = np.where(is_better, (rates - change, after), (rates, value))
        return rates

    @cached_property
    def _majorants(self) -> tuple[Complex, Array]:
        """The undelayed diagonal and the moduli of the rest, as given and in that part's eigenvectors."""
        n, given = self.size, self.matrix.astype(complex)
        turned = given.copy()
        if n > 1:
            vectors = np.linalg.eig(self.matrix[:, :n, :n])[1]
            rows = vectors / (np.abs(vectors).max(axis=2, keepdims=True) + 1e-300)
            vectors[np.abs(np.linalg.det(rows)) < 1e-9] = np.eye(n)
            turned[:, :n] = np.linalg.solve(vectors, turned[:, :n])
            turned[:, :, :n] = turned[:, :, :n] @ vectors
        both = np.stack([given, turned], axis=1)
        diagonal, rest = both.diagonal(0, 2, 3)[..., :n], np.abs(both)
        rest[..., range(n), range(n)] = 0
        return diagonal, rest

    def excludes(self, level: Array, width: Array | float = 0.0) -> NDArray[np.bool_]:
        """Whether all roots with Re λ ≥ `level` lie within `width` of it, along both axes.

        At any other λ there the characteristic matrix is diagonally dominant, in some units.
        """
        (diagonal, rest), n = self._majorants, self.size
        level, width = level[:, None, None], np.reshape(width, (-1, 1, 1))
        behind = level - diagonal.real
        beside = np.hypot(np.maximum(behind, 0), np.maximum(width - np.abs(diagonal.imag), 0))
        matrices, own = -rest, np.arange(rest.shape[-1])
        matrices[..., own[:n], own[:n]] = np.minimum(beside, np.maximum(behind + width, 0))
        with np.errstate(all="ignore"):
            matrices[..., own[n:], own[n:]] += np.exp(level * self.lags[:, None])
            holds = matrices[..., 0, 0] > 0
            for _ in own[1:]:
                row = matrices[..., :1, 1:] / matrices[..., :1, :1]
                matrices = matrices[..., 1:, 1:] - matrices[..., 1:, :1] * row
                holds &= matrices[..., 0, 0] > 0
        return np.asarray(holds.any(axis=1))

    def abscissa_bound(self) -> Array:
        unit = 1 / self.longest
        low = np.maximum(self._majorants[0][:, 1].real.max(axis=1), LEFTMOST * unit)
        high = np.maximum(low, 0) + _RIGHTMOST * unit
        for halving in range(9):
            middle = (low + high) / 2 if halving else np.maximum(low, 0)
            is_clear = self.excludes(middle)
            low, high = np.where(is_clear, (low, middle), (middle, high))
        return high

    def needed(self, level: Array) -> NDArray[np.intp]:
        """Which of `POINTS` resolves every root to the right of `level`; one past the last if none."""
        found, rest = np.zeros(len(level), int), np.arange(len(level))
        for reach in _REACH:
            part = self[rest]
            rest = rest[~part.excludes(level[rest], reach / part.longest)]
            if not rest.size:
                break
            found[rest] += 1
        return found

    def collocated(self, centre: Array, rung: int) -> Complex:
        """The roots that `POINTS`[rung] points resolve about Re λ = `centre`, unpolished."""
        slopes, entry, end, through = _generator(int(POINTS[rung]))
        n, count, unit = self.size, self.lags.shape[1], 1 / self.longest[:, None]
        lags, past = np.maximum(self.lags, 1e-6 / unit), np.eye(count)
        (a, b), (c, f) = (
            np.split(rows, [n], axis=2) for rows in np.split(self.matrix, [n], axis=1)
        )
        decay = np.exp(-centre[:, None] * self.lags)[..., None]
        width = n + count * len(entry)
        present = np.zeros((len(a), n + count, width), a.dtype)
        present[:, :, :n] = np.concatenate([a - centre[:, None, None] * np.eye(n), c], axis=1)
        delayed = through * present[:, n:]
        delayed[:, :, n:] = np.kron(past, end)
        delayed = decay * delayed
        if f.any():
            delayed = np.linalg.solve(past - through * decay * f, delayed)
        present += np.concatenate([b, f], axis=1) @ delayed
        history = np.kron(past, entry[:, None]) @ present[:, n:]
        history[:, :, n:] += np.kron(past, slopes)
        history /= lags.repeat(len(entry), axis=1)[..., None]
        values = np.linalg.eigvals(np.concatenate([present[:, :n], history], axis=1)) + 0j
        z, reach = values / unit, _REACH[rung]
        is_resolved = (np.maximum(np.abs(z.imag), z.real) <= reach) & (z.real > -min(reach / 2, 4))
        return np.sort(np.where(is_resolved, values + centre[:, None], -np.inf))[:, ::-1]


@cache
def _generator(count: int) -> tuple[Array, Array, Array, float]:
    """For a polynomial on [-1, 0] by its values φ at Gauss's points and y at 0.

    Its slopes there are `[0]` φ + `[1]` y, and its value at -1 is `[2]` φ + `[3]` y.
    """
    x, quadrature = np.polynomial.legendre.leggauss(count)
    weights = (-1.0) ** np.arange(count) * np.sqrt((1 - x**2) * quadrature) / (x - 1)
    x, weights = np.append(x, 1), np.append(weights, -weights.sum())
    slopes = weights / weights[:, None] / (x[:, None] - x + np.eye(count + 1))
    slopes = 2 * (slopes - np.diag(slopes.sum(axis=1)))
    end = weights / (-1 - x) / (weights / (-1 - x)).sum()
    return slopes[:-1, :-1], slopes[:-1, -1], end[:-1], float(end[-1])

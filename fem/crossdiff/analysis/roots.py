"""The rightmost characteristic roots of linear equations with delays.

The generator is collocated at Gauss's points in each delay's past. That puts the diagonal Padé
approximant in the place of exp(-λτ), which like it has the modulus 1 on the imaginary axis. A bound
on the roots says how many points it takes to miss none, and Newton's method polishes those found.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.linearization import Linearization
from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.model.elimination import eliminated

type Complex = NDArray[np.complex128]

_POINTS = np.array([5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320])
# So many points give exp(-z) to 1e-3 for |z| up to this.
_REACH = 1.3 * _POINTS - 3
# Up to about this one of those is tried where no root's sign is at stake.
_CHEAP = 4
# Roots are sought for Re λτ between these; beyond, exp(-λτ) is out of proportion to any coupling.
_LEFTMOST, _RIGHTMOST = -80.0, 48.0
_PASSES = 16
# A lag below this share of the shortest time in the equations is none.
_INSTANT = 1e-10
# So many roots of a mode are reported, and all those that grow.
_LISTED = 6
# The entries of the matrices whose eigenvalues are computed in one call.
_CHUNK = 2_000_000


@dataclass(frozen=True)
class Roots:
    """By problem, in descending real part; -∞ stands for those that do not exist."""

    values: Complex
    is_complete: NDArray[np.bool_]
    """Whether the bound shows that none is missing to the right of the last."""
    is_decided: NDArray[np.bool_]
    """Whether one grows, or the bound shows that none does."""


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
        low = np.maximum(self._majorants[0][:, 1].real.max(axis=1), _LEFTMOST * unit)
        high = np.maximum(low, 0) + _RIGHTMOST * unit
        for halving in range(9):
            middle = (low + high) / 2 if halving else np.maximum(low, 0)
            is_clear = self.excludes(middle)
            low, high = np.where(is_clear, (low, middle), (middle, high))
        return high

    def needed(self, level: Array) -> NDArray[np.intp]:
        """Which of `_POINTS` resolves every root to the right of `level`; one past the last if none."""
        found, rest = np.zeros(len(level), int), np.arange(len(level))
        for reach in _REACH:
            part = self[rest]
            rest = rest[~part.excludes(level[rest], reach / part.longest)]
            if not rest.size:
                break
            found[rest] += 1
        return found

    def collocated(self, centre: Array, rung: int) -> Complex:
        """The roots that `_POINTS`[rung] points resolve about Re λ = `centre`, unpolished."""
        slopes, entry, end, through = _generator(int(_POINTS[rung]))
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


def loop_of(linear: Linearization, k: Array) -> Loop:
    """With one problem for each state and wave vector."""
    assert linear.inputs is not None
    which, n, whole = linear.inputs.among("delay"), linear.evolving, linear.operator(k)
    rows = [linear.inputs.rows[i] for i in which]
    order = [*range(n), *rows, *(i for i in range(n, whole.shape[-1]) if i not in rows)]
    opened = whole + np.diag(np.isin(range(whole.shape[-1]), rows))
    matrix = eliminated(opened[..., order, :][..., order], n + len(rows))
    lags = np.broadcast_to(linear.inputs.lags[..., None, which], (*whole.shape[:-2], len(rows)))
    is_finite = np.isfinite(matrix).all(axis=(-2, -1))
    matrix = np.where(is_finite[..., None, None], matrix, 0)
    if np.linalg.matrix_power(1.0 * (matrix[..., n:, n:] != 0), len(rows)).any() or (
        np.isfinite(eliminated(whole[~is_finite], n)).all(axis=(-2, -1)).any()
    ):
        raise InputError(
            "[constraints]: an unknown depends on its own past, with no time derivative between. "
            "The roots of such neutral equations are not supported; use `run`."
        )
    lags = np.where(lags > 0, lags, 0).reshape(-1, len(rows))
    return Loop(matrix.reshape(-1, *matrix.shape[-2:]), lags)


def uniform_loop(linear: Linearization) -> Loop:
    """For the uniform disturbances that change no mass."""
    loop = loop_of(linear, np.zeros((1, 1)))
    if linear.masses is None:
        return loop
    pivots, masses = list(linear.pivots), linear.masses.reshape(-1, *linear.masses.shape[-2:])
    free = [i for i in range(loop.matrix.shape[-1]) if i not in pivots]
    masses = np.pad(masses, ((0, 0), (0, 0), (0, loop.lags.shape[1])))
    shares = np.nan_to_num(masses[..., free] / masses[:, range(len(pivots)), pivots][..., None])
    rows = loop.matrix[:, free]
    return replace(loop, matrix=rows[..., free] - rows[..., pivots] @ shares)


def _widened(values: Complex, width: int) -> Complex:
    missing = max(width - values.shape[1], 0)
    return np.concatenate(
        [values[:, :width], np.full((len(values), missing), -np.inf + 0j)], axis=1
    )


def _found(loop: Loop, centre: Array, rungs: np.ndarray, count: int, thorough: bool) -> Complex:
    parts = []
    for rung in np.unique(rungs).tolist():
        (same,) = np.nonzero(rungs == rung)
        entries = len(same) * (loop.size + loop.lags.shape[1] * _POINTS[rung]) ** 2
        for some in np.array_split(same, min(1 + entries // _CHUNK, len(same))):
            values = loop[some].collocated(centre[some], rung)
            width = count + 2 + thorough * (values.real > 0).sum(axis=1).max()
            parts.append((some, np.sort(loop[some].polished(values[:, :width]))[:, ::-1]))
    found = np.empty((len(rungs), max(count, *(values.shape[1] for _, values in parts))), complex)
    for some, values in parts:
        found[some] = _widened(values, found.shape[1])
    return found


def _endless(loop: Loop, count: int, thorough: bool) -> Roots:
    top, unit, most = loop.abscissa_bound(), 1 / loop.longest, len(_POINTS) - 1
    centre = np.minimum(top, np.maximum(top - 0.5 * unit, 0))
    # Far to the left the roots crowd, and which of them leads is of no consequence.
    cheap = np.where((top < -unit) & (count < 3), 0, _CHEAP)
    rungs = np.minimum(loop.needed(centre - 0.3 * unit), np.minimum(cheap, 1))
    values, rest = np.full((len(top), count), -np.inf + 0j), np.arange(len(top))
    is_complete, best = np.zeros(len(top), bool), np.zeros(len(top), int)
    for attempt in range(_PASSES):
        part, here = loop[rest], centre[rest]
        found = _found(part, here, rungs[rest], count, thorough)
        values = _widened(values, max(values.shape[1], found.shape[1]))
        # A window that has moved far to the left may have lost sight of the first root.
        is_kept = found[:, 0].real >= values[rest, 0].real - 1e-3 * unit[rest]
        values[rest[is_kept]] = _widened(found, values.shape[1])[is_kept]
        best[rest[is_kept]] = rungs[rest[is_kept]]
        last = found[:, count - 1].real
        has_all = np.isfinite(last)
        target = np.where(has_all, last, here - min(1 + attempt, 3) * unit[rest])
        target = np.minimum(target, 0) if thorough else target
        target = np.maximum(target, 2 * _LEFTMOST * unit[rest])
        wanted = part.needed(target)
        is_near = target > here - 1.5 * unit[rest]
        is_complete[rest] = done = is_kept & has_all & is_near & (wanted <= rungs[rest])
        at_stake = (top[rest] > 0) & ((found[:, 0].real <= 0) | thorough)
        is_worth = (wanted <= most) & (at_stake | (count > 2) | (wanted <= cheap[rest] + 1))
        wanted = np.where(is_worth, wanted, np.where(at_stake, _CHEAP, 0))
        is_open = at_stake & ~is_worth & (target < 0)
        if is_open.any():
            at_zero = part.needed(0 * target)
            is_open &= (at_zero <= most) & (at_zero > rungs[rest])
            wanted, target = np.where(is_open, at_zero, wanted), np.where(is_open, 0, target)
        goes_on = ~done & is_kept & ((wanted > rungs[rest]) | ~(has_all & is_near))
        centre[rest], rungs[rest] = target, np.maximum(wanted, rungs[rest])
        if not (rest := rest[goes_on]).size:
            break
    is_decided = is_complete | (values[:, 0].real > 0) | (top <= 0)
    if not is_decided.all():
        is_decided |= loop.needed(0 * top) <= best
    values[:, 0] = np.where(np.isfinite(values[:, 0]), values[:, 0], np.minimum(centre, -unit))
    return Roots(values, is_complete, is_decided)


def rightmost(loop: Loop, count: int = 1, thorough: bool = False) -> Roots:
    """The first `count` roots of each problem. If `thorough`, also all the others that grow."""
    is_closed, sure = loop.is_closed, np.ones((2, len(loop.lags)), bool)
    few = np.sort(np.linalg.eigvals(np.nan_to_num(loop[~is_closed].at_once)) + 0j)[:, ::-1]
    many = np.empty((0, count), complex)
    if is_closed.any():
        found = _endless(loop[is_closed], count, thorough)
        many, sure[:, is_closed] = found.values, (found.is_complete, found.is_decided)
    if thorough:
        count = max(count, *(1 + (v.real > 0).sum(axis=1).max(initial=0) for v in (few, many)))
    values = np.empty((len(is_closed), count), complex)
    values[~is_closed], values[is_closed] = _widened(few, count), _widened(many, count)
    return Roots(values, *sure)


def listed(loop: Loop) -> tuple[list[Complex], Roots]:
    """For each problem its leading roots, without half of a conjugate pair at the end."""
    found, rows = rightmost(loop, _LISTED + 1, thorough=True), []
    for values in found.values:
        count = max(_LISTED, np.count_nonzero(values.real > 0))
        count += count < len(values) and values[count] == values[count - 1].conjugate()
        rows.append(values[:count][np.isfinite(values[:count])])
    return rows, found


def characteristic_roots(linear: Linearization, k: Array, count: int = 1) -> Complex:
    """As `rightmost`, by state and wave vector."""
    shape = np.broadcast_shapes((*linear.kinetics.shape[:-2], 1), k.shape[:-1])
    values = rightmost(loop_of(linear, k), count).values
    return values.reshape(*shape, values.shape[-1])


def growing_roots(loop: Loop, margin: Array | float = 0.0, count: int = 0) -> Complex:
    """As `rightmost`, and thorough if a `count` is given. It is quick where no root reaches -`margin`."""
    may_grow = ~loop.excludes(np.zeros(len(loop.lags)) - margin)
    found = rightmost(loop[may_grow], count or 1, bool(count)).values
    values = np.full((len(may_grow), found.shape[1]), -np.inf + 0j)
    values[may_grow] = found
    return values

"""The rightmost characteristic roots of a linearization with delays, with none missed."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.delay_loop import LEFTMOST, POINTS, Complex, Loop
from crossdiff.analysis.linearization import Linearization
from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.model.elimination import eliminated

# Up to about this one of `POINTS` is tried where no root's sign is at stake.
_CHEAP = 4
# The window moves at most so many times, by up to 3 in Re λτ.
_PASSES = 16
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
        entries = len(same) * (loop.size + loop.lags.shape[1] * POINTS[rung]) ** 2
        for some in np.array_split(same, min(1 + entries // _CHUNK, len(same))):
            values = loop[some].collocated(centre[some], rung)
            width = count + 2 + thorough * (values.real > 0).sum(axis=1).max()
            parts.append((some, np.sort(loop[some].polished(values[:, :width]))[:, ::-1]))
    found = np.empty((len(rungs), max(count, *(values.shape[1] for _, values in parts))), complex)
    for some, values in parts:
        found[some] = _widened(values, found.shape[1])
    return found


def _endless(loop: Loop, count: int, thorough: bool) -> Roots:
    top, unit, most = loop.abscissa_bound(), 1 / loop.longest, len(POINTS) - 1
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
        target = np.maximum(target, 2 * LEFTMOST * unit[rest])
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
        growing = [int((v.real > 0).sum(axis=1).max(initial=0)) for v in (few, many)]
        count = max(count, 1 + max(growing))
    values = np.empty((len(is_closed), count), complex)
    values[~is_closed], values[is_closed] = _widened(few, count), _widened(many, count)
    return Roots(values, *sure)


def listed(loop: Loop) -> tuple[list[Complex], Roots]:
    """For each problem its leading roots, without half of a conjugate pair at the end."""
    found, rows = rightmost(loop, _LISTED + 1, thorough=True), []
    for values in found.values:
        count = max(_LISTED, int((values.real > 0).sum()))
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

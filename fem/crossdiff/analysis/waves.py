"""Growth rates of plane waves for any L(k): the wavenumbers that matter, directions and peaks."""

import itertools
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.roots import characteristic_roots
from crossdiff.arrays import Array

# An eigenvalue is computed to this share of the terms that make up its matrix.
ROUND_OFF = 1e-14
# The wavenumbers among which the terms of L change their order of size, in any units.
_PROBES = 10.0 ** np.arange(-30, 30.1, 0.5)
# Where two powers of k trade places, the second difference of their sum's logarithm exceeds this.
_BEND = 0.08
# The wavenumbers examined reach this factor beyond those.
_MARGIN = 100.0
# From one wavenumber to the next, a kernel's transform turns by at most this angle.
_RIPPLE = 0.8
# A smooth peak's height is flat to round-off within this share of its place.
SHARP = 2e-8
_MOST_CLIMBS, _MOST_PEAKS = 150, 3


@dataclass(frozen=True)
class Motion:
    """Crests move at `speed` along `direction`, whose first component that is not zero is positive.

    `direction` is None where all are alike. `speed` is None for a uniform disturbance.
    """

    frequency: float
    speed: float | None
    direction: tuple[float, ...] | None


def sorted_eigenvalues(matrices: NDArray[Any]) -> NDArray[np.complex128]:
    """By descending real part. Matrices that are not finite count as zero."""
    matrices = np.where(np.isfinite(matrices), matrices, 0)
    if matrices.shape[-1] == 1:
        return np.asarray(matrices[..., 0], complex)
    if matrices.shape[-1] != 2:
        return np.sort(np.linalg.eigvals(matrices).astype(complex))[..., ::-1]
    a, b, c, d = (matrices[..., i, j] for i in (0, 1) for j in (0, 1))  # spares calls of LAPACK
    half = (a - d) / 2
    root = np.sqrt(half**2 + b * c + 0j)
    far = half + np.where((half * root.conj()).real < 0, -root, root)
    shift = b * c / np.where(far == 0, 1, far)
    one, other = a + shift, d - shift
    if not np.iscomplexobj(matrices):
        other = np.where(root.imag == 0, other, one.conj())
    leads = one.real >= other.real
    return np.stack([np.where(leads, one, other), np.where(leads, other, one)], axis=-1)


def rates(linear: Linearization, k: Array, count: int = 1) -> NDArray[np.complex128]:
    """The eigenvalues for the wave vectors `k`, by state and wave, and by descending real part.

    With delays they have no end, and `count` says how many.
    """
    if linear.has("delay"):
        return characteristic_roots(linear, k, count)
    return sorted_eigenvalues(linear.evolution(k))


def _loops(sizes: Array) -> Array:
    """The geometric means of the couplings, which are free of the species' units."""
    roots = np.sqrt(sizes)
    return np.asarray((roots * roots.swapaxes(-1, -2)).reshape(*sizes.shape[:-2], -1))


def rate_scale(linear: Linearization, k: Array) -> Array:
    """By state and wavenumber, the size of the terms that make up the eigenvalues."""
    return np.asarray(np.nan_to_num(_loops(linear.magnitudes(k))).max(axis=-1))


def span(linear: Linearization) -> tuple[Array, Array]:
    """By state, the wavenumbers outside which each rate is a plain power of k."""
    with np.errstate(all="ignore"):
        sizes = linear.magnitudes(_PROBES)
        entries = sizes.reshape(*sizes.shape[:-2], -1)
        logs = np.log10(np.concatenate([entries, np.sort(_loops(sizes))], axis=-1))
        bends = np.abs(np.diff(logs, 2, axis=-2))
    bent = ((bends > _BEND) & np.isfinite(bends)).any(axis=-1)
    inner = _PROBES[1:-1]
    ends = inner[bent.argmax(axis=-1)], inner[::-1][bent[..., ::-1].argmax(axis=-1)]
    low, high = (np.where(bent.any(axis=-1), end, 1.0) for end in ends)
    if linear.inputs and linear.has("convolve"):
        own, is_bent = 1 / linear.inputs.reaches, bent.any(axis=-1)
        low = np.minimum(np.where(is_bent, low, np.inf), own.min(axis=-1))
        high = np.maximum(np.where(is_bent, high, 0), own.max(axis=-1))
    return low, high


def wavenumbers(linear: Linearization, count: int) -> Array:
    low, high = span(linear)
    if not (linear.inputs and linear.has("convolve") and count > 2):
        return np.asarray(np.geomspace(low / _MARGIN, high * _MARGIN, count, axis=-1))
    # A kernel's transform may oscillate, so even steps take over where geometric ones get too long.
    ratio = np.log(high / low * _MARGIN**2) / count
    longest = np.minimum(_RIPPLE / linear.inputs.reaches.max(axis=-1), 8 * high / count)
    longest = np.maximum(longest, 0.1 / linear.inputs.reaches.max(axis=-1))
    start = np.clip(longest / ratio, low / _MARGIN, high)
    stop = np.minimum(start + longest * count, high * _MARGIN / 2)
    parts = (
        np.geomspace(low / _MARGIN, start, count // 2, endpoint=False, axis=-1),
        np.linspace(start, stop, count, endpoint=False, axis=-1),
        np.geomspace(stop, high * _MARGIN, count // 4, axis=-1),
    )
    return np.concatenate(parts, axis=-1)


@cache
def directions(axes: int, fineness: int = 3) -> Array:
    """Unit vectors, with the axes among them. Of two opposite ones, whose rates are conjugate, one."""
    if axes == 2:
        angles = np.arange(4 * fineness) * np.pi / (4 * fineness)
        return np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 15)
    reach = (fineness + 1) // 2
    points = itertools.product(range(-reach, reach + 1), repeat=axes)
    halves = [p for p in points if max(map(abs, p)) == reach and p > (0,) * axes]
    # The axes come first, so that a tie goes to one of them.
    shell = np.array(sorted(halves, key=lambda p: (p.count(0), p), reverse=True))
    return np.asarray(shell / np.linalg.norm(shell, axis=1, keepdims=True))


def _growth(linear: Linearization, k: Array) -> Array:
    """For trials `k` of shape (states..., waves, trials, axes)."""
    found = rates(linear, k.reshape(*k.shape[:-3], -1, k.shape[-1]))[..., 0].real
    return np.asarray(found.reshape(*found.shape[:-1], *k.shape[-3:-1]))


def _best(linear: Linearization, trials: Array) -> tuple[np.ndarray, Array, Array]:
    """Which trial grows fastest, that trial, and its rate. One must beat the first by round-off."""
    heights = _growth(linear, trials)
    heights[..., 1:] -= 1e-15 * np.abs(heights[..., 1:])
    which = heights.argmax(axis=-1)
    trials = np.broadcast_to(trials, (*heights.shape, trials.shape[-1]))
    best = np.take_along_axis(trials, which[..., None, None], axis=-2)[..., 0, :]
    return which, best, heights.max(axis=-1)


def _frames(k: Array) -> Array:
    """Orthonormal rows, of which the first lies along k: Householder's reflection."""
    normal = k / (np.linalg.norm(k, axis=-1, keepdims=True) + 1e-300)
    normal[..., 0] += np.where(normal[..., 0] < 0, -1, 1)
    mirror = normal[..., :, None] * normal[..., None, :] / (normal**2).sum(axis=-1)[..., None, None]
    return np.asarray(np.eye(k.shape[-1]) - 2 * mirror)


def climb(
    linear: Linearization,
    k: Array,
    step: float = 0.1,
    sharp: float = SHARP,
    turn_only: bool = False,
) -> tuple[Array, Array]:
    """From each wave vector up to a peak of the growth rate, by pattern search; and its height."""
    offsets = np.array(list(itertools.product((0, -1, 1), repeat=k.shape[-1])))
    offsets, steps = offsets[(offsets[:, 0] == 0) | (not turn_only)], np.full(k.shape[:-1], step)
    for _ in range(min(_MOST_CLIMBS, int(6 * np.log2(step / sharp)))):
        length = np.linalg.norm(k, axis=-1)[..., None, None]
        trials = k[..., None, :] + length * steps[..., None, None] * (offsets @ _frames(k))
        if turn_only:
            trials *= length / (np.linalg.norm(trials, axis=-1, keepdims=True) + 1e-300)
        which, k, height = _best(linear, trials)
        steps = np.where(which == 0, steps / 3, steps)
        if (steps < sharp).all():
            break
    return k, height


def fastest_waves(linear: Linearization, k: Array) -> Array:
    """For each wavenumber, the wave vector that grows fastest."""
    if linear.axes == 1:
        return k[..., None]
    start = _best(linear, k[..., None, None] * directions(linear.axes, 6))[1]
    return climb(linear, start, sharp=1e-7, turn_only=True)[0]


def peaks(linear: Linearization, count: int, sharp: float) -> tuple[Array, Array]:
    """By state, the wave vectors and heights of the highest peaks at k > 0; -∞ for a missing one."""
    grid = wavenumbers(linear, count)
    _, vectors, heights = _best(linear, grid[..., None, None] * directions(linear.axes, 2))
    inner, noise = heights[..., 1:-1], ROUND_OFF * rate_scale(linear, grid[..., 1:-1])
    sides = heights[..., :-2], heights[..., 2:]
    is_peak = (inner >= np.maximum(*sides)) & (inner > np.minimum(*sides) + noise)
    most = int(np.clip(is_peak.sum(axis=-1).max(initial=0), 1, _MOST_PEAKS))
    order = np.argsort(np.where(is_peak, -inner, np.inf), axis=-1)[..., :most]
    starts = np.take_along_axis(vectors, order[..., None] + 1, axis=-2)
    found, tops = climb(linear, starts, sharp=sharp)
    return found, np.where(np.take_along_axis(is_peak, order, axis=-1), tops, -np.inf)


def short_waves_run_away(linear: Linearization) -> NDArray[np.bool_]:
    """By state, whether the growth rate still rises as a power of k beyond all scales of L."""
    k = span(linear)[1][..., None] * np.array([_MARGIN / 10, _MARGIN, 10 * _MARGIN])
    growth = _best(linear, k[..., None, None] * directions(linear.axes, 6))[2]
    seen = (growth > 10 * ROUND_OFF * rate_scale(linear, k)).all(axis=-1)
    return np.asarray(seen & (growth[..., 1:] > 2 * growth[..., :-1]).all(axis=-1))


def forwards(k: Array) -> Array:
    """k or -k, whichever has a positive first component; without what a search leaves of a zero."""
    k = np.where(np.abs(k) > 1e-6 * np.linalg.norm(k), k, 0)
    return np.asarray(k * np.sign(k[(k != 0).argmax()]) + 0.0)


def critical_rate(linear: Linearization, k: Array, which: int = 0) -> complex:
    """An eigenvalue. Of a conjugate pair, that of the wave which moves along k."""
    values, length = rates(linear, k[None], which + 2)[0], np.linalg.norm(k, keepdims=True)
    value, noise = values[which], 100 * ROUND_OFF * rate_scale(linear, length)[0]
    if abs(value.imag) <= noise:
        return complex(value.real)
    is_paired = np.abs(values - value.conjugate()).min() <= noise
    return complex(value.real, -abs(value.imag) if is_paired else value.imag)


def motion(linear: Linearization, k: Array, rate: complex) -> Motion:
    """Of the wave exp(i k·x + `rate` t)."""
    if not (length := float(np.linalg.norm(k))):
        return Motion(abs(rate.imag), None, None)
    direction = tuple((k / length).tolist()) if linear.is_directed else None
    return Motion(abs(rate.imag), -rate.imag / length + 0.0, direction)

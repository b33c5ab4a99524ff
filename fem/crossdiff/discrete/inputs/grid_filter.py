"""The convolution on a grid of B-splines, by fast Fourier transforms.

It takes the means ∫ B f / ∫ B to the coefficients of P K P f, where P projects onto the splines. For
the wave θ of the grid, that is the factor Σ K̂ B̂² / (Σ B̂²)², with sums over θ and its alias θ - 2π.
Only the kernel's transform enters, so its jumps and cusps are integrated exactly.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.spline_grid import Axis
from crossdiff.model.kernels import Kernel

# By the number of axes: the share of the kernel that may be left out.
_LEFT_OUT = {1: 1e-15, 2: 1e-10, 3: 1e-7}
# By order: the rate for each step at which the ripples of P fade.
_FADING = {4: 0.62, 6: 0.41}
# By the number of axes: beside an axis that wraps, an open one looks this many diameters far.
_FARTHEST = {1: 2, 2: 16, 3: 3}
_TABLE_ERROR, _MOST_HALVINGS = 1e-10, 12
# A transform's round-off is below the first share of its largest result. Where tails count, the
# values are filtered in so many bands, each of which spans the second share.
_ROUND_OFF, _BAND, _BANDS = 16 * np.finfo(float).eps, 1e-6, 10
# On a line, a plain sum is quicker than that over up to so many steps to each side.
_WIDEST_SUM = 1000
_PADDING: dict[str, Any] = {"open": "constant", "wrap": "wrap", "mirror": "symmetric"}


def farthest(axes: Sequence[Axis]) -> float:
    return _FARTHEST[len(axes)] * math.hypot(*(axis.length for axis in axes))


def extents(kernel: Kernel, axes: Sequence[Axis]) -> list[int]:
    """Along each axis, over how many steps the filter acts."""
    share, found = _LEFT_OUT[len(axes)], []
    for axis in axes:
        edge = np.abs(kernel.transform(np.linspace(0.8, 1.2, 7) * np.pi / axis.step)).max()
        ripples = math.log(max(edge / (share * kernel.size), 1)) / _FADING[axis.order]
        reach = min(kernel.reach(share), farthest(axes))
        found.append(math.ceil(reach / axis.step + ripples) + axis.order)
    return found


class GridFilter:
    def __init__(self, kernel: Kernel, axes: Sequence[Axis]) -> None:
        self._mirrored = [a for a, axis in enumerate(axes) if axis.ends == "mirror"]
        self._others = [a for a, axis in enumerate(axes) if axis.ends != "mirror"]
        widths = extents(kernel, axes)
        periods = [_period(axis, width) for axis, width in zip(axes, widths, strict=True)]
        self._sizes = [periods[a] for a in self._others]
        # A filter that is cut to its extent carries no round-off to far places.
        is_cut = [
            axis.ends == "open" or 2 * width < period
            for axis, width, period in zip(axes, widths, periods, strict=True)
        ]
        angles = [
            np.linspace(0, np.pi, width + 1) if cut else 2 * np.pi * fft.rfftfreq(period)
            for cut, width, period in zip(is_cut, widths, periods, strict=True)
        ]
        factors = _factors(kernel, axes, angles)
        self._weights = None
        if len(axes) == 1 and is_cut[0] and widths[0] <= _WIDEST_SUM:
            self._weights, self._padding = fft.irfft(factors), _PADDING[axes[0].ends]
            self._weights = np.append(self._weights[widths[0] + 1 :], self._weights[: widths[0]])
        for a, axis in enumerate(axes):
            if is_cut[a]:
                kept = axis.count if axis.ends == "open" else None
                factors = _resampled(factors, a, kept, periods[a])
        for a, (axis, period) in enumerate(zip(axes, periods, strict=True)):
            waves = np.arange(axis.count if a in self._mirrored else period)
            if a not in self._others[-1:]:
                factors = factors.take(np.minimum(waves, period - waves), a)
        self._factors, self._gain = np.ascontiguousarray(factors), np.abs(factors).max()

    @functools.cached_property
    def _single_factors(self) -> Any:
        return self._factors.astype(np.float32)

    def __call__(self, means: Array) -> Array:
        """In the precision of the `means`."""
        mirrored, others, shape = self._mirrored, self._others, means.shape
        waves = fft.dctn(means, axes=mirrored) if mirrored else means
        # One axis at a time, so that no line of the padding alone is transformed.
        for a, size in zip(others[::-1], self._sizes[::-1], strict=True):
            waves = (fft.rfft if a == others[-1] else fft.fft)(waves, size, a)
        waves *= self._single_factors if means.dtype == np.float32 else self._factors
        for a, size in zip(others, self._sizes, strict=True):
            waves = (fft.irfft if a == others[-1] else fft.ifft)(waves, size, a, overwrite_x=True)
            waves = waves[(slice(None),) * a + (slice(shape[a]),)]
        return np.asarray(fft.idctn(waves, axes=mirrored) if mirrored else waves)

    def with_tails(self, means: Array) -> Array:
        """With round-off in proportion to the values nearby, and not to the largest of all."""
        if self._weights is not None:
            padded = np.pad(means, len(self._weights) // 2, self._padding)
            return np.convolve(padded, self._weights, "valid")
        total, sizes = np.zeros(means.shape), np.abs(means)
        for _ in range(_BANDS):
            if (largest := sizes.max()) == 0:
                break
            is_left = sizes < _BAND * largest
            part = self(np.where(is_left | (sizes == 0), 0, means))
            total += np.where(np.abs(part) < _ROUND_OFF * self._gain * largest, 0, part)
            sizes *= is_left
        return total


def _period(axis: Axis, width: int) -> int:
    if axis.ends == "open":
        return int(fft.next_fast_len(axis.count + min(width, axis.count), real=True))
    return axis.count * (2 if axis.ends == "mirror" else 1)


def _resampled(factors: Array, axis: int, kept: int | None, period: int) -> Array:
    """The factors at the waves of a `period`, of the filter's first `kept` weights."""
    weights = np.moveaxis(fft.idct(factors, 1, axis=axis), axis, 0)
    weights[1:-1] *= 2
    return np.moveaxis(fft.rfft(weights[:kept], period, axis=0).real, 0, axis)


def _factors(kernel: Kernel, axes: Sequence[Axis], angles: Sequence[Array]) -> Array:
    aliases = []
    for axis, angle in zip(axes, angles, strict=True):
        both = np.array([angle, 2 * np.pi - angle])
        squares = np.sinc(both / (2 * np.pi)) ** (2 * axis.order)
        aliases.append(list(zip(both / axis.step, squares / squares.sum(axis=0) ** 2, strict=True)))
    transform: Callable[[Array], Array] = kernel.transform
    if len(axes) > 1:
        lowest = min(own[0][0][1:].min(initial=own[1][0][0]) for own in aliases)
        highest = math.hypot(*(2 * np.pi / axis.step for axis in axes))
        transform = _table(kernel, math.floor(math.log2(lowest)), math.ceil(math.log2(highest)))
    total = np.zeros([len(angle) for angle in angles])
    for parts in itertools.product(*aliases):
        k = np.sqrt(functools.reduce(np.add.outer, [k**2 for k, _ in parts]))
        total += transform(k) * functools.reduce(np.multiply.outer, [share for _, share in parts])
    total.flat[0] = kernel.mass
    return total


@functools.lru_cache(maxsize=8)
def _table(kernel: Kernel, first: int, last: int) -> Callable[[Array], Array]:
    """K̂ between two powers of 2, as a spline that is refined until it fits."""
    k = np.geomspace(2.0**first, 2.0**last, 8 * (last - first) + 1)
    values, is_open = kernel.transform(k), np.ones(len(k) - 1, bool)
    for _ in range(_MOST_HALVINGS):
        middles = (k[1:] + k[:-1])[is_open] / 2
        exact = kernel.transform(middles)
        # Halving gains a factor of 2⁸.
        errors = np.abs(make_interp_spline(k, values, 7)(middles) - exact) / 2**8
        order = np.append(k, middles).argsort()
        is_off = np.append(np.zeros(len(k), bool), errors > _TABLE_ERROR * kernel.size)[order]
        k, values = np.append(k, middles)[order], np.append(values, exact)[order]
        if not (is_open := is_off[1:] | is_off[:-1]).any():
            break
    spline = make_interp_spline(k, values, 7)
    return lambda wavenumbers: np.asarray(spline(np.maximum(wavenumbers, k[0])))

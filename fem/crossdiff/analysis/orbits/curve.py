"""The largest Floquet multiplier of a uniform orbit as a function of k²."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from crossdiff.analysis import waves
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.arrays import Array
from crossdiff.model.kernels import Kernel

# The shortest wave examined has this many times the k² at which diffusion and reaction balance.
REACH = 300
# A kernel's transform may oscillate. It is sampled so many times, a step turning it by this angle.
_RIPPLES, _TURN = 160, 0.5
# A kernel has a second moment if its transform's slope in k² changes by less than this share up to
# a wave that is this many times longer than the kernel.
_SMOOTH, _LONG = 1e-4, 1e6
_MOST_PEAKS = 6


class Curve(ABC):
    """`whole` is the linearization at the `states` of the orbit. An exponent up to `neutral` is zero."""

    def __init__(self, orbit: Orbit, states: Array, whole: Linearization, neutral: float) -> None:
        self.orbit, self.states, self.whole, self.neutral = orbit, states, whole, neutral
        self.ways = waves.directions(whole.axes, 2)
        is_apart = whole.pivots or whole.is_directed or whole.has("mean", "integral")
        self.shifts_phase = not is_apart and self._smearing is not None
        """Whether long waves do nothing else, so that T'(0) decides them."""

    @abstractmethod
    def of_waves(self, k: Array) -> Array:
        """The logarithm of the largest modulus of a multiplier, for each wave vector."""

    @abstractmethod
    def period_derivative(self, diffusion: Array) -> float:
        """T'(0) of the orbit of (I + τD) u' = f: minus the trivial multiplier's slope in k²."""

    @cached_property
    def from_kernels(self) -> float:
        """What they add to T'(0)."""
        return 0.0 if self._smearing is None else self.period_derivative(self._smearing)

    @cached_property
    def _smearing(self) -> Array | None:
        """The D as which the kernels act on long waves. None if one has too heavy a tail for that."""
        found = np.zeros_like(self.whole.diffusion)
        if (given := self.whole.inputs) is None:
            return found
        for i in given.among("convolve"):
            kernel: Kernel = given.kernels[..., i].item(0)
            width = kernel.reach(0.5) or 1.0
            slope, near = (float(kernel.transform(k, 1)) for k in (0, 1 / (_LONG * width)))
            if not abs(slope - near) <= _SMOOTH * (abs(near) + kernel.size * width**2):
                return None
            found[..., given.rows[i], :] = -slope * given.arguments[..., i, :]
        return found

    def exponents(self, k2: Array) -> Array:
        """The same for each k², and the largest over the `ways`."""
        return np.asarray(
            np.max([self.of_waves(np.outer(np.sqrt(k2), way)) for way in self.ways], axis=0)
        )

    def exponent(self, k2: float) -> float:
        return float(self.exponents(np.array([k2]))[0])

    def _range(self) -> tuple[float, float]:
        """Of the k² that are examined."""
        low, high = (float(np.median(k)) ** 2 for k in waves.span(self.whole[:, -1]))
        rate = np.median(waves.rate_scale(self.whole[:, -1], np.zeros(1)))
        return 1e-3 * low / max(float(rate) * self.orbit.period, 1), REACH * high

    def curve(self) -> tuple[Array, Array]:
        """Ascending k², with every peak among them, and the exponents there."""
        low, high = self._range()
        k2 = np.geomspace(low, high, int(10 * np.log10(high / low)))
        if (given := self.whole.inputs) and given.among("convolve"):
            turns = _TURN * np.arange(1, _RIPPLES + 1)
            k2 = np.union1d(k2, np.outer(turns, 1 / given[0, 0].reaches) ** 2)
        values = self.exponents(k2)
        # Evenly spaced wavenumbers resolve the part in which the multipliers are not minute.
        visible = k2[np.flatnonzero(values > min(-5, values[0] - 1))[-1]]
        if self.whole.inputs and visible == k2[-1]:  # or in which they have not levelled off
            levels = np.maximum(values, -5)
            visible = k2[np.abs(levels - levels[-1]) >= 0.1 * np.ptp(levels)][-1]
        even = np.linspace(0, np.sqrt(1.1 * visible), 121)[1:] ** 2
        k2, order = np.unique(np.append(k2, even), return_index=True)
        values = np.append(values, self.exponents(even))[order]
        (peaks,) = np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] > values[2:]))
        # The round-off on a plateau is no peak.
        heights = values[peaks + 1] - np.minimum(values[peaks], values[peaks + 2])
        peaks = peaks[heights > self.neutral / 100]
        if self.whole.has("delay"):  # each is costly, and only those near 0 can hide a band
            peaks = peaks[np.abs(values[peaks + 1]).argsort()[:_MOST_PEAKS]]
        tops = [
            minimize_scalar(
                lambda x: -self.exponent(x), bounds=k2[[i, i + 2]], options={"xatol": 1e-4 * k2[i]}
            ).x
            for i in peaks[(values[peaks + 1] > -5) & (np.abs(values[peaks + 1]) > self.neutral)]
        ]
        if tops:
            k2, values = np.append(k2, tops), np.append(values, self.exponents(np.array(tops)))
        return np.sort(k2), values[np.argsort(k2)]

    def bands(self, k2: Array, exponents: Array) -> tuple[tuple[float, float], ...]:
        """The intervals of k² in which a multiplier lies outside the unit circle."""
        grows = np.concatenate([[False], exponents > self.neutral, [False]])

        def edge(index: int) -> float:
            if index in (0, len(k2)):
                return np.inf if index else 0.0
            if (np.abs(exponents[:index]) < self.neutral).all():
                return 0.0
            level = self.neutral * (exponents[index - 1 : index + 1].min() >= 0)
            ends = k2[index - 1 : index + 1]
            return float(brentq(lambda x: self.exponent(x) - level, *ends, xtol=1e-9 * k2[index]))

        return tuple((edge(a), edge(b)) for a, b in np.flatnonzero(np.diff(grows)).reshape(-1, 2))

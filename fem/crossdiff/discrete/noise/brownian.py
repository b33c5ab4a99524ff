"""Brownian motions as functions of a key and the time, so that no step, rank or restart changes them.

Lévy's construction: W(1) is drawn first, then W at the other powers of two, and then the middles of
ever shorter intervals from the bridge between their ends.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.initial.noise import mixed

type Keys = NDArray[np.uint64]

# Times are rounded to so many binary digits, which bounds the depth of the tree.
_DIGITS = 32


def keys_of(*counters: Any) -> Keys:
    """A hash of whole numbers, or of arrays of them that broadcast."""
    keys: Keys = np.zeros(1, np.uint64)
    for counter in counters:
        keys = mixed(keys + np.uint64(0x9E3779B97F4A7C15) + np.asarray(counter).astype(np.uint64))
    return keys


def rounded(t: float) -> float:
    """The time at which the motions are taken."""
    share, power = math.frexp(t)
    return math.ldexp(round(math.ldexp(share, _DIGITS)), power - _DIGITS)


class BrownianMotions:
    """An independent one for each key. Going forward by halvings costs one number a key and step."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        self._nested: list[tuple[float, Array, float, Array]] = []
        self._latest: dict[float, Array] = {}

    def increment(self, start: float, end: float) -> Array:
        times = rounded(start), rounded(end)
        self._latest = {t: self._latest[t] if t in self._latest else self._at(t) for t in times}
        return self._latest[times[1]] - self._latest[times[0]]

    def _normals(self, t: float) -> Array:
        from scipy.special import ndtri  # only a run with noise pays for loading this

        bits = mixed(self._keys ^ keys_of(np.array(t).view(np.uint64))) >> np.uint64(12)
        return np.asarray(ndtri((bits + 0.5) * 2.0**-52))

    def _at(self, t: float) -> Array:
        if t == 0:
            return np.zeros(self._keys.shape)
        nested = self._nested
        while nested and not nested[-1][0] <= t <= nested[-1][2]:
            nested.pop()
        if not nested:
            nested.append(self._octave(t))
        while True:
            low, at_low, high, at_high = nested[-1]
            if t in (low, high):
                return at_low if t == low else at_high
            middle = (low + high) / 2
            value = (at_low + at_high + math.sqrt(high - low) * self._normals(middle)) / 2
            nested.append(
                (low, at_low, middle, value) if t < middle else (middle, value, high, at_high)
            )

    def _octave(self, t: float) -> tuple[float, Array, float, Array]:
        """The powers of two around `t`, with the values there."""
        low = high = 1.0
        at_low = at_high = self._normals(1.0)
        while t < low:
            low, high, at_high = low / 2, low, at_low
            at_low = (at_high + math.sqrt(high) * self._normals(low)) / 2
        while t > high:
            low, high, at_low = high, 2 * high, at_high
            at_high = at_low + math.sqrt(low) * self._normals(high)
        return low, at_low, high, at_high

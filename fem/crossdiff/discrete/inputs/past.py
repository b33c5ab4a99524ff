"""The past of the delayed species: their values at the ends of the steps, and polynomials between."""

import bisect
import math
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array

# So many points give the order of the steps.
_POINTS = 5
# Points nearer than this share of the interval would amplify the errors in them.
_CROWDED = 0.2
# What the past did in one step comes back in no less than this share of a step.
_ECHO = 0.2


@dataclass(frozen=True)
class Past:
    """Each of the `values` is (owned nodes, delayed species).

    No polynomial reaches across the start of a segment, where a derivative may jump. That time is
    listed twice.
    """

    times: tuple[float, ...]
    segments: tuple[int, ...]
    values: tuple[Array, ...]

    def extended(self, t: float, values: Array, anew: bool = False) -> "Past":
        segment = self.segments[-1] + anew
        return Past((*self.times, t), (*self.segments, segment), (*self.values, values))

    def since(self, t: float) -> "Past":
        """Without what no later time needs."""
        first = max(bisect.bisect_right(self.times, t) - 2 * _POINTS, 0)
        return (
            Past(self.times[first:], self.segments[first:], self.values[first:]) if first else self
        )

    def stacked(self) -> Array:
        return np.hstack(self.values)

    def with_stacked(self, columns: Array) -> "Past":
        parts = np.split(columns, len(self.times), axis=1)
        return replace(self, values=tuple(map(np.ascontiguousarray, parts)))

    def weights(self, then: float, now: float) -> tuple[dict[int, float], float]:
        """For the value at `then`: the weights of entries, and that of the unknown value `now`."""
        times, count = (*self.times, now), len(self.times)
        if then >= now:
            return {}, 1.0
        last = min(max(bisect.bisect_right(self.times, then), 1), count)
        segment, chosen = self.segments[last - 1], [last, last - 1]
        gap = _CROWDED * (times[last] - times[last - 1])
        for ahead in (range(last - 2, -1, -1), range(last + 1, count)):
            edge = chosen[1] if ahead.step < 0 else last
            for entry in ahead:
                if len(chosen) == _POINTS or self.segments[entry] != segment:
                    break
                if abs(times[entry] - times[edge]) > gap:
                    chosen.append(edge := entry)
        found = {
            i: math.prod((then - times[j]) / (times[i] - times[j]) for j in chosen if j != i)
            for i in chosen
        }
        own = found.pop(count, 0.0)
        return found, own

    def longest_step(self, then: float) -> float:
        """For a delay that now reads the time `then`, so that no step passes over a brief event."""
        times = np.array(self.times[max(bisect.bisect_right(self.times, then) - 1, 0) :])
        lengths = np.diff(times)
        reach = np.maximum(times[:-1] - then, 0) + lengths / _ECHO
        return float(reach.min(where=lengths > 0, initial=np.inf))

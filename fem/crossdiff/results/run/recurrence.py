"""Whether an oscillation repeats itself, judged by its returns to Poincaré sections."""

from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from crossdiff.arrays import Array

type Recurrence = Literal["periodic", "irregular", "unclear"]

# Returns agree if they differ by less than this share of each range, and of the time between them.
_REPEATS, _NEARLY = 5e-3, 5e-2
# Several levels, as a peak that grazes one is counted only now and then.
_LEVELS = (0.5, 0.31, 0.73)
# Irregularity shows only after this many cycles of every species; fewer may be one long burst.
_FEWEST_CYCLES = 8
# A transient's returns follow from those before them, up to this share of their differences.
_PREDICTABLE = 0.15
# And from one half to the next these shrink or grow by more than this share.
_TREND = 0.03
_MOST_RETURNS, _LONGEST_LAG = 600, 8


def recurrence(times: Array, curves: Array) -> Recurrence:
    """`curves` is (species, times), and each of them varies.

    A period may hold any number of cycles. An oscillation is "irregular" if it is chaotic or has
    two frequencies, but not while it steadily nears or leaves a periodic one.
    """
    shares = (curves - curves.min(axis=1, keepdims=True)) / np.ptp(curves, axis=1, keepdims=True)
    sections = list(_returns((times - times[0]) / np.ptp(times), shares))
    fewest = min(sections[:: len(_LEVELS)], key=len)
    if len(fewest) < 2:
        return "unclear"
    if _most(_repeats(returns) for returns in sections if len(returns) > 1):
        return "periodic"
    if len(fewest) < _FEWEST_CYCLES:
        return "periodic" if _nearly_repeats(fewest) else "unclear"
    long = [returns for returns in sections if len(returns) >= _FEWEST_CYCLES]
    if not _most(map(_is_transient, long)):
        return "unclear" if _swells_or_fades(times, shares) else "irregular"
    return "periodic" if _most(map(_nearly_repeats, long)) else "unclear"


def _most(votes: Iterable[bool]) -> bool:
    return bool(np.mean(list(votes)) >= 0.5)


def _swells_or_fades(times: Array, shares: Array) -> bool:
    """Whether every range changes the same way from each fifth of the time to the next."""
    parts = np.split(
        shares, np.searchsorted(times, np.linspace(times[0], times[-1], 6)[1:-1]), axis=1
    )
    changes = np.diff([np.ptp(part, axis=1) for part in parts if part.size], axis=0)
    return bool((changes > _REPEATS).all() or (changes < -_REPEATS).all())


def _returns(times: Array, shares: Array) -> Iterator[Array]:
    """For each species and level: the states at which it rises through, and the cycles' lengths."""
    from scipy.interpolate import CubicSpline

    times, distinct = np.unique(times, return_index=True)
    spline = CubicSpline(times, shares[:, distinct].T)
    for species, curve in enumerate(shares[:, distinct]):
        for level in _LEVELS:
            (ups,) = np.nonzero((curve[:-1] < level) & (curve[1:] >= level))
            low, high = times[ups[-_MOST_RETURNS:]], times[ups[-_MOST_RETURNS:] + 1]
            for _ in range(20):
                middle = (low + high) / 2
                below = spline(middle)[:, species] < level
                low, high = np.where(below, middle, low), np.where(below, high, middle)
            cycles = np.diff(low)
            # Returns that stop long before the end tell nothing of it.
            if len(cycles) and 1 - low[-1] < 2 * cycles.max():
                # The first return has no cycle before it; two alone are judged by their states.
                lengths = np.append(1, cycles / cycles.max())
                yield np.column_stack([spline(low), lengths])[int(len(low) > 2) :]
            else:
                yield np.empty((0, len(shares) + 1))


def _differences(returns: Array, lag: int) -> Array:
    return returns[lag:] - returns[:-lag]


def _size(differences: Array) -> float:
    return float(np.sqrt((differences**2).sum(axis=1).mean()))


def _mismatch(returns: Array, longest: int) -> float:
    """Of the later half of the returns with those before, at the best lag up to `longest`."""
    later = max(len(returns) // 2, 1)
    lags = range(1, max(longest, 1) + 1)
    return min(float(np.abs(_differences(returns, lag)[-later:]).max()) for lag in lags)


def _repeats(returns: Array) -> bool:
    return _mismatch(returns, len(returns) // 2) < _REPEATS


def _nearly_repeats(returns: Array) -> bool:
    return _mismatch(returns, min(len(returns) // 4, _LONGEST_LAG)) < _NEARLY


def _is_transient(returns: Array) -> bool:
    """Whether the differences d vanish at one end, or obey d[k + 1] = a d[k] + b d[k - 1].

    Near a periodic orbit they do. So they do on a torus, but turn without shrinking or growing.
    """
    for lag in range(1, min(len(returns) // 6, _LONGEST_LAG) + 1):
        steps = _differences(returns, lag)
        few = max(2 * lag, 3, len(steps) // 4)
        if min(np.abs(steps[:few]).max(), np.abs(steps[-few:]).max()) < _REPEATS:
            return True
        earlier = np.column_stack([steps[lag:-lag].ravel(), steps[: -2 * lag].ravel()])
        later = steps[2 * lag :].ravel()
        factors = np.linalg.lstsq(earlier, later)[0]
        if np.linalg.norm(earlier @ factors - later) > _PREDICTABLE * np.linalg.norm(later):
            continue
        root = max(np.roots([1, *-factors]).astype(complex), key=abs)
        half, count = len(steps) // 2, len(steps) / lag
        trends = np.log([_size(steps[half:]) / _size(steps[:half]), abs(root) ** (count / 2)])
        if (trends > _TREND).all() or (trends < -_TREND).all():
            return True
        one_way = (steps[lag:] * steps[:-lag]).sum(axis=1).min() > 0
        if one_way and abs(np.angle(root)) * count < 1 and _size(steps) < _NEARLY:
            return True
    return False

"""Finds every eigenvalue in a box of the complex plane.

Shift and invert finds the eigenvalues nearest to a shift, which need not be the rightmost: a
complex pair far from the origin comes late. So eigenvalues are added until their disc covers the box.
On a large domain that disc holds hundreds of stable eigenvalues. The shift then moves up to them, and
exclusion.py searches the rest of the box.
"""

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.exclusion import Complex, Exclusion, Region
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.shifted_inverse import (
    MOST_RESTARTS,
    TOLERANCE,
    NotConverged,
    ShiftedInverse,
)

SPARE, _MOST_STABLE, _MOST = 4, 120, 1000
# At a crossing, the copies of a multiple eigenvalue lie on the disc's very edge.
_BEYOND = 1.001
_FOR_A_COPY = 1e-6
_CROWD, _FARTHEST = 30, 8.0
# Eigenvalues that do not converge in the first many restarts crowd together, as seen from the shift.
# It then moves up to them, to this share of its distance.
_RESTARTS, _CLOSER, _MOST_MOVES = 6, 0.05, 8
# Along a branch, the spare eigenvalues only mark the disc's edge, and are found to the first
# tolerance. Their errors must still be below the second share of their real parts, and that of the
# rightmost below the third tolerance.
_FOR_SPARES, _SURE, _RIGHTMOST = 1e-5, 1e-4, 1e-8
# A count that is foretold is raised by the first factor, and reaches no farther than the second says.
_AMPLE, _MOST_DOUBLINGS = 1.15, 2.5
# A crowd of stable eigenvalues is left out if this many restarts do not find the first few, and if
# there are so many unknowns. The search next to it may take the third number of restarts.
_BEFORE_EXCLUDING, _FEWEST_TO_EXCLUDE, _NEAR_RESTARTS = 4, 1000, 60
_ALWAYS_EXCLUDING = 100_000
# A disc around zero holds more stable eigenvalues. Beyond so many more, they cost more than factors
# of its own would. An eigenvalue below the given share of the rate drowns the others in round-off.
_MORE_AT_ZERO, _SINGULAR = 8, 1e-6

type Found = tuple[float, Complex, list[Array], bool]
"""The shift, the eigenvalues, their vectors, and whether none is missed."""


class BoxSearch(ShiftedInverse):
    """Remembers what the last state needed, as the next is usually alike."""

    def __init__(self, borders: Borders, is_crowded: bool) -> None:
        super().__init__(borders, is_crowded)
        self._count, self._distance = 2 * SPARE, 1.0
        self._copies, self._may_hurry = 0, True
        self._may_exclude, self._near_count = True, 2 * SPARE
        self._near: float | None = None
        """Where the spectrum ended, if it was last found by exclusion."""
        self._count_at_zero: int | None = 0
        """None once that disc has proved too full."""

    def _search(
        self,
        state: Array,
        scaling: DriftScaling | None,
        growth: float,
        frequency: float,
        leading: int,
        verify: bool,
    ) -> Found:
        """Of the box with these bounds, and to its left as far as the `leading` rightmost."""
        is_plain = not (verify or leading or scaling or self.is_crowded or self._border.causes)
        if is_plain and (found := self._around_zero(state, math.hypot(growth, frequency))):
            return found
        self._distance = _FARTHEST if self.is_crowded else self._distance
        box = Region(max(growth, self._distance * frequency) or self._rate, 0.0, frequency)
        in_disc = partial(self._in_disc, state, scaling, box, leading, verify)
        may_exclude = self._may_exclude and self._finite > _FEWEST_TO_EXCLUDE
        may_exclude &= frequency >= _CLOSER * box.centre and not (scaling or self.is_crowded)
        is_large = self._near is not None or self._finite > _ALWAYS_EXCLUDING
        found = None if may_exclude and is_large else in_disc(may_exclude)
        found = found or self._by_exclusion(state, box, leading) or in_disc(False)
        assert found is not None
        return found

    def _around_zero(self, state: Array, radius: float) -> Found | None:
        """With the factors that were lent."""
        if self._lent is None or self._count_at_zero is None or self._near is not None:
            return None
        kept = self._factors, self._count, self._distance
        self._factors, self._count = self._lent, self._count_at_zero or self._count
        try:
            found = self._in_disc(state, None, Region(0, 0, radius or self._rate), 0, False, True)
        except NotConverged:
            found = None
        finally:
            count, (self._factors, self._count, self._distance) = self._count, kept
        if found and np.abs(found[1]).min() < _SINGULAR * self._rate:
            return None
        self._count_at_zero = count if found and count <= self._count + _MORE_AT_ZERO else None
        return found if found and found[3] else None

    def _edge(self, values: Complex, leading: int) -> float:
        """No eigenvalue to the right of it may be missed."""
        is_listed = leading and not self.is_crowded  # a crowd cannot be covered
        return min(0.0, float(np.sort(values.real)[::-1][:leading][-1])) if is_listed else 0.0

    def _in_disc(
        self,
        state: Array,
        scaling: DriftScaling | None,
        box: Region,
        leading: int,
        verify: bool,
        may_exclude: bool,
    ) -> Found | None:
        """Adds eigenvalues until their disc covers the box. None if it `may_exclude` a crowd instead."""
        shift, frequency = box.centre, box.frequency
        hurries = self._may_hurry and not (verify or leading or scaling or self.is_crowded)
        count, tolerance = max(self._count, leading + SPARE), TOLERANCE
        if hurries:
            count, tolerance = max(self._count - SPARE // 2, SPARE), _FOR_SPARES
        try:
            restarts = _BEFORE_EXCLUDING if may_exclude else MOST_RESTARTS
            first = self._first_few(state, scaling, box, count, tolerance, restarts)
        except NotConverged:
            if not may_exclude or self._has_failed:
                raise
            return None
        shift, values, vectors = first
        while True:
            radius = Region(shift, self._edge(values, leading), frequency).radius
            distances = np.abs(values - shift)
            complete = len(values) >= self._finite or np.count_nonzero(distances > radius) >= 2
            if complete or np.count_nonzero(values.real < 0) > _MOST_STABLE or count >= _MOST:
                break
            count = min(_next_count(count, values, distances / radius), _MOST)
            is_crowded = np.count_nonzero(values.real < 0) > _CROWD
            if is_crowded and may_exclude:
                return None
            if is_crowded and self._flatten() and self._distance * frequency > shift > 0:
                self._factor(state, scaling, shift := self._distance * frequency)
            values, vectors = self._nearest(shift, count, [], tolerance)
        if hurries and not self._are_sure(shift, values):
            self._may_hurry = False  # until the next crossing
            return self._in_disc(state, scaling, box, leading, verify, may_exclude)
        self._may_hurry |= verify
        if complete and (verify or self._copies_among(values[distances <= radius]) < self._copies):
            values, vectors = self._with_copies(shift, radius, values, vectors)
        inside = np.abs(values - shift) <= radius
        self._copies = self._copies_among(values[inside])
        self._count = int(np.count_nonzero(inside)) + SPARE
        if np.count_nonzero(inside & (values.real < 0)) > _CROWD:
            self._flatten()
        return shift, values, vectors, bool(complete)

    def _by_exclusion(self, state: Array, box: Region, leading: int) -> Found | None:
        """The nearest to a shift just right of the spectrum, and whatever else the box holds.

        If this fails it is not tried again.
        """
        self._may_exclude, count = False, max(self._near_count, leading + SPARE)
        try:
            if self._near is None:
                self._factor(state, None, box.centre)
                rough = self._nearest(box.centre, 1, [], _CLOSER / 5)[0]
                self._near = box.centre - float(np.abs(rough - box.centre).min())
            self._factor(state, None, shift := self._near + _CLOSER * self._rate)
            while True:
                values, vectors = self._nearest(shift, count, [], restarts=_NEAR_RESTARTS)
                # The next two that may cross are wanted in their order.
                edge = self._edge(values, max(leading, int(sum(values.real > 0)) + 2))
                distances = np.abs(values - shift)
                if np.count_nonzero(distances > shift - edge) >= 2 or count >= _MOST:
                    break
                count = min(_next_count(count, values, distances / (shift - edge)), _MOST)
        except NotConverged:
            return None
        edge = shift - _BEYOND * (shift - edge) if shift > edge else edge
        exclusion = Exclusion(self._applied, shift, self._rate, TOLERANCE, self.system.comm)
        found = exclusion.completed(replace(box, edge=edge), values, vectors, self._generator())
        if found is None or self._has_failed:
            return None
        self._may_exclude, self._near = True, float(values.real.max())
        self._near_count = max(int(np.count_nonzero(values.real >= edge)) + SPARE, 2 * SPARE)
        return shift, *found, True

    def _are_sure(self, shift: float, values: Complex) -> bool:
        """Whether the signs are sure, and the value of the rightmost too."""
        misses = np.array([self._misses[value] for value in values.tolist()])
        allowed = _SURE * np.abs(values.real) / np.abs(values - shift)
        first = values.real.argmax()
        allowed[first] = min(allowed[first], _RIGHTMOST)
        return bool((misses <= np.maximum(allowed, TOLERANCE)).all())

    def _copies_among(self, values: Complex) -> int:
        """How many equal an earlier one. If they are fewer than before, one may have been missed."""
        is_equal = np.abs(values[:, None] - values) < _FOR_SPARES * self._rate
        return int(np.triu(is_equal, 1).any(axis=0).sum())

    def _with_copies(
        self,
        shift: float,
        radius: float,
        values: Complex,
        vectors: list[Array],
        tolerance: float = _FOR_A_COPY,
    ) -> tuple[Complex, list[Array]]:
        """One Krylov space holds one vector of a multiple eigenvalue, unless round-off helps."""
        while len(values) < self._finite - 2:
            more, theirs = self._nearest(shift, 1, vectors, tolerance)
            if np.abs(more - shift).min() > _BEYOND * radius:
                break
            if tolerance > _FOR_A_COPY:
                more, theirs = self._nearest(shift, 1, vectors, _FOR_A_COPY)
            values, vectors = np.append(values, more), vectors + theirs
        return values, vectors

    def _flatten(self) -> bool:
        """From farther right, the disc is flatter and holds fewer stable eigenvalues."""
        before, self._distance = self._distance, min(2 * self._distance, _FARTHEST)
        return self._distance > before

    def _first_few(
        self,
        state: Array,
        scaling: DriftScaling | None,
        box: Region,
        count: int,
        tolerance: float,
        restarts: int,
    ) -> tuple[float, Complex, list[Array]]:
        """Factorises. The shift may move left across a disc that holds no eigenvalue."""
        shift, frequency = box.centre, box.frequency
        self._factor(state, scaling, shift)
        for _ in range(_MOST_MOVES if frequency < _CLOSER * abs(shift) else 0):
            with contextlib.suppress(NotConverged):
                return shift, *self._nearest(shift, count, [], tolerance, _RESTARTS)
            gap = float(np.abs(self._nearest(shift, 1, [], _CLOSER / 5)[0] - shift).min())
            if frequency > gap / 2:
                break
            shift -= math.sqrt(gap**2 - frequency**2) - max(_CLOSER * gap, frequency)
            self._factor(state, scaling, shift)
        return shift, *self._nearest(shift, count, [], tolerance, restarts)


def _next_count(count: int, values: Complex, reach: Array) -> int:
    """Twice as many, as a rule. Where very many grow, their trend says how many the disc holds.

    `reach` is each one's distance from the shift, over the disc's radius.
    """
    found, reach = len(values), np.sort(reach)
    if found < _CROWD or (values.real < 0).any() or reach[-1] <= reach[found // 2]:
        return max(2 * count, found + SPARE)
    doublings = np.log(reach[-1]) / np.log(reach[found // 2] / reach[-1])
    return int(_AMPLE * found * 2 ** min(doublings, _MOST_DOUBLINGS)) + SPARE

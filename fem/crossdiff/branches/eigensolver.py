"""The rightmost eigenvalues of ∂F/∂u x = λ M x, by SLEPc.

Shift and invert finds the eigenvalues nearest to a shift, which need not be the rightmost: a
complex pair far from the origin comes late. So the local coefficients give a box that holds every
eigenvalue that can grow, and eigenvalues are added until their disc covers that box.
"""

import contextlib
import math

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling, drift_scaling
from crossdiff.branches.growth_box import diffusive_rate, growth_box, long_wave_rate
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.neutral.multiplets import rejoined
from crossdiff.branches.shifted_inverse import TOLERANCE, NotConverged, ShiftedInverse
from crossdiff.branches.spectrum import Spectrum
from crossdiff.discrete.scales import species_scales

SPARE, _MOST_STABLE, _MOST = 4, 120, 1000
# At a crossing, the copies of a multiple eigenvalue lie on the disc's very edge.
_BEYOND = 1.001
_FOR_A_COPY = 1e-6
# Where no kinetics set a rate, the growth at an onset tends to zero. The box then keeps this share
# of the rate of the longest waves.
_LEAST_GROWTH = 0.25
_CROWD, _FARTHEST = 30, 8.0
# Eigenvalues that do not converge in the first many restarts crowd together, as seen from the shift.
# It then moves up to them, to this share of its distance.
_RESTARTS, _CLOSER, _MOST_MOVES = 6, 0.05, 8
# Along a branch, the spare eigenvalues only mark the disc's edge, and are found to the first
# tolerance. Their errors must still be below the second share of their real parts.
_FOR_SPARES, _SURE = 1e-5, 1e-4
# A count that is foretold is raised by the first factor, and reaches no farther than the second says.
_AMPLE, _MOST_DOUBLINGS = 1.15, 2.5


class Eigensolver(ShiftedInverse):
    """Remembers how many eigenvalues the last state needed, as the next is usually alike."""

    def __init__(self, borders: Borders, upwinding: float = 1.0, is_crowded: bool = False) -> None:
        super().__init__(borders, is_crowded)
        self._upwinding, self._count, self._distance = upwinding, 2 * SPARE, 1.0
        self._copies, self._may_hurry = 0, True

    def rightmost(
        self, state: Array, leading: int = 0, verify: bool = True, conditioning: bool = False
    ) -> Spectrum:
        """All that grow, and the `leading` rightmost. `verify` looks for missed multiple ones.

        With `conditioning`, and if there is drift or taxis, the left eigenvectors give the errors.
        """
        try:
            return self._rightmost(state, leading, verify, conditioning)
        except NotConverged:
            if self._has_failed or self.is_crowded:
                raise
        self.is_crowded, self._count = True, 2 * SPARE
        return self._rightmost(state, leading, verify, conditioning)

    def _prepare(self, state: Array) -> tuple[DriftScaling | None, float, float]:
        """The scaling, and the growth and the frequency that bound the box."""
        system, least = self.system, 0.0
        # A sum over space would carry the scaling's large factors to where it has small ones.
        scaling = None if system.model.sums else drift_scaling(system, state, self._upwinding)
        self._set_borders(state, scaling)
        self._misses.clear()
        if self._border.causes or system.evolving < system.width or system.space.is_periodic:
            least = _LEAST_GROWTH * long_wave_rate(system, state)
        growth, frequency = growth_box(system, state, scaling.remainder if scaling else 1.0, least)
        self._rate = max(growth, frequency) or diffusive_rate(system, state)
        self._scales = species_scales(system, state)
        self._units.array[:] = np.tile(self._scales, system.space.owned)
        return scaling, growth, frequency

    def _rightmost(self, state: Array, leading: int, verify: bool, conditioning: bool) -> Spectrum:
        system = self.system
        scaling, growth, frequency = self._prepare(state.reshape(-1, system.width))
        self._distance = _FARTHEST if self.is_crowded else self._distance
        if not self._finite:
            neutral = self._border.causes
            return Spectrum(np.zeros(0, complex), [], 1.0, True, np.zeros(0), neutral=neutral)
        conditioning &= system.added_diffusion is not None
        conditioning |= scaling is not None and scaling.remainder > 0.01
        self._mass = self._mass_matrix(state, scaling) if conditioning or scaling else None
        shift, count = (
            max(growth, self._distance * frequency) or self._rate,
            max(self._count, leading + SPARE),
        )
        hurries = self._may_hurry and not (verify or leading or scaling or self.is_crowded)
        tolerance = _FOR_SPARES if hurries else TOLERANCE
        shift, values, vectors = self._first_few(state, scaling, shift, frequency, count, tolerance)
        while True:
            is_listed = leading and not self.is_crowded  # a crowd cannot be covered
            edge = min(0, np.sort(values.real)[::-1][:leading][-1]) if is_listed else 0
            radius = np.hypot(max(shift - edge, 0), frequency)
            distances = np.abs(values - shift)
            complete = len(values) >= self._finite or np.count_nonzero(distances > radius) >= 2
            if complete or np.count_nonzero(values.real < 0) > _MOST_STABLE or count >= _MOST:
                break
            count = min(_next_count(count, values, distances / radius), _MOST)
            is_crowded = np.count_nonzero(values.real < 0) > _CROWD
            if is_crowded and self._flatten() and self._distance * frequency > shift > 0:
                self._factor(state, scaling, shift := self._distance * frequency)
            values, vectors = self._nearest(shift, count, [], tolerance)
        if hurries and not self._are_sure(shift, values):
            self._may_hurry = False  # until the next crossing
            return self._rightmost(state, leading, verify, conditioning)
        self._may_hurry |= verify
        if complete and (verify or self._copies_among(values[distances <= radius]) < self._copies):
            values, vectors = self._with_copies(shift, radius, values, vectors)
        inside = np.abs(values - shift) <= radius
        self._copies = self._copies_among(values[inside])
        self._count = int(np.count_nonzero(inside)) + SPARE
        if np.count_nonzero(inside & (values.real < 0)) > _CROWD:
            self._flatten()
        errors = self._round_off(shift, values, vectors) if conditioning else np.zeros(len(values))
        if self.is_crowded:
            errors += np.abs(values - shift) * [self._misses[value] for value in values.tolist()]
        return self._spectrum(values, vectors, errors, bool(complete), scaling)

    def _are_sure(self, shift: float, values: NDArray[np.complex128]) -> bool:
        """Whether the signs are sure, and the value of the rightmost too."""
        misses = np.array([self._misses[value] for value in values.tolist()])
        allowed = _SURE * np.abs(values.real) / np.abs(values - shift)
        allowed[values.real.argmax()] *= _SURE
        return bool((misses <= np.maximum(allowed, TOLERANCE)).all())

    def _copies_among(self, values: NDArray[np.complex128]) -> int:
        """How many equal an earlier one. If they are fewer than before, one may have been missed."""
        is_equal = np.abs(values[:, None] - values) < _FOR_SPARES * self._rate
        return int(np.triu(is_equal, 1).any(axis=0).sum())

    def _with_copies(
        self,
        shift: float,
        radius: float,
        values: NDArray[np.complex128],
        vectors: list[Array],
        tolerance: float = _FOR_A_COPY,
    ) -> tuple[NDArray[np.complex128], list[Array]]:
        """One Krylov space holds one vector of a multiple eigenvalue, unless round-off helps."""
        while len(values) < self._finite - 2:
            more, theirs = self._nearest(shift, 1, vectors, tolerance)
            if np.abs(more - shift).min() > _BEYOND * radius:
                break
            if tolerance > _FOR_A_COPY:
                more, theirs = self._nearest(shift, 1, vectors, _FOR_A_COPY)
            values, vectors = np.append(values, more), vectors + theirs
        return values, vectors

    def _spectrum(
        self,
        values: NDArray[np.complex128],
        vectors: list[Array],
        errors: Array,
        complete: bool,
        scaling: DriftScaling | None,
    ) -> Spectrum:
        system, scales, rate = self.system, self._scales, self._rate
        # Round-off can turn a double eigenvalue into a pair.
        values = np.where(np.abs(values.imag) < TOLERANCE * rate, values.real, values)
        units = np.array(self._units.array_r)
        units *= np.exp(scaling.exponents).repeat(system.width) if scaling else 1
        shapes = [units * vector for vector in vectors]
        values, splits = rejoined(self._borders, self._border, values, shapes, scales, rate)
        order = np.lexsort((-values.imag, -values.real))
        return Spectrum(
            *(values[order], [shapes[i] for i in order], rate, complete, errors[order]),
            scaling,
            neutral=self._border.causes,
            splits=splits[order],
            is_crowded=self.is_crowded,
        )

    def _flatten(self) -> bool:
        """From farther right, the disc is flatter and holds fewer stable eigenvalues."""
        before, self._distance = self._distance, min(2 * self._distance, _FARTHEST)
        return self._distance > before

    def _first_few(
        self, state: Array, scaling: DriftScaling | None, shift: float, frequency: float, count: int, tolerance: float
    ) -> tuple[float, NDArray[np.complex128], list[Array]]:
        """Factorises. The shift may move left across a disc that holds no eigenvalue."""
        self._factor(state, scaling, shift)
        for _ in range(_MOST_MOVES if frequency < _CLOSER * abs(shift) else 0):
            with contextlib.suppress(NotConverged):
                return shift, *self._nearest(shift, count, [], tolerance, _RESTARTS)
            gap = float(np.abs(self._nearest(shift, 1, [], _CLOSER / 5)[0] - shift).min())
            if frequency > gap / 2:
                break
            shift -= math.sqrt(gap**2 - frequency**2) - max(_CLOSER * gap, frequency)
            self._factor(state, scaling, shift)
        return shift, *self._nearest(shift, count, [], tolerance)


def _next_count(count: int, values: NDArray[np.complex128], reach: Array) -> int:
    """Twice as many, as a rule. Where very many grow, their trend says how many the disc holds.

    `reach` is each one's distance from the shift, over the disc's radius.
    """
    found, reach = len(values), np.sort(reach)
    if found < _CROWD or (values.real < 0).any() or reach[-1] <= reach[found // 2]:
        return max(2 * count, found + SPARE)
    doublings = np.log(reach[-1]) / np.log(reach[found // 2] / reach[-1])
    return int(_AMPLE * found * 2 ** min(doublings, _MOST_DOUBLINGS)) + SPARE

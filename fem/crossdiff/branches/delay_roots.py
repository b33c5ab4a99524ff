"""The rightmost roots of det(λ M - A - Σ A_k exp(-λ τ_k)) = 0.

With each delayed species' past as a Legendre series, they are the eigenvalues of a larger problem.
Its shifted inverse takes one solve of the original size, so the search is that without delay: a box
holds every root to the right of an edge, and roots are added until their disc covers it.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.box_search import SPARE
from crossdiff.branches.delayed_inverse import DelayedInverse
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.growth_box import MARGIN, input_rates
from crossdiff.branches.input_rates import WIDENED, InputRates
from crossdiff.branches.legendre_past import miss
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.shifted_inverse import TOLERANCE, NotConverged
from crossdiff.branches.spectrum import Spectrum, Undecided
from crossdiff.errors import InputError, SolverError

# In units of 1/τ: the list is extended to the left by such steps, down to the second number, and
# while the frequencies stay below the third.
_STEP, _DEEPEST, _FASTEST_LISTED = 1.5, 12.0, 80.0
# The disc reaches about this far beyond the box, in units of 1/τ, as roots multiply to the left.
_OVERSHOOT, _FARTHEST = 1.2, 8.0
# Next to a line on which roots accumulate they are first found to the former tolerance. One that
# keeps an error beyond the latter is part of that crowd.
_BY_A_LINE, _SHARP = 1e-4, 1e-6
_MOST_HALVINGS, _FEW_RESTARTS = 10, 4
_MOST, _MOST_LISTED, _RESTARTS = 400, 100, 60
# Where the series misses exp(-λ τ) by more, an eigenvalue is its own and no root.
_SPURIOUS = 1e-4
# Delayed transport within this factor of the rest leaves roots too near the axis to tell apart.
# The list keeps the second factor away from such a line.
_BALANCED, _CLEAR = 1.002 * WIDENED, 1.1
# The roots in a strip are counted to this tolerance.
_ROUGH = 1e-2


def eigensolver_for(
    borders: Borders, upwinding: float = 1.0, is_crowded: bool = False
) -> Eigensolver:
    kind = borders.eigensolver or (DelayRoots if borders.system.model.delays else Eigensolver)
    return kind(borders, upwinding, is_crowded)


@dataclass(frozen=True)
class _Search:
    """At one state. No root that grows has a larger real part or frequency than these."""

    state: Array
    scaling: DriftScaling | None
    rates: InputRates
    growth: float
    frequency: float
    verify: bool


@dataclass(frozen=True)
class _Roots:
    values: NDArray[np.complex128]
    vectors: list[Array]
    errors: Array
    complete: bool

    def where(self, kept: NDArray[np.bool_]) -> "_Roots":
        vectors = [self.vectors[i] for i in np.flatnonzero(kept)]
        return _Roots(self.values[kept], vectors, self.errors[kept], self.complete)

    def left_of(self, limit: float) -> "_Roots":
        return self.where(self.values.real < limit)


class DelayRoots(DelayedInverse):
    _for_list, _room = 0, 45

    def rightmost(
        self, state: Array, leading: int = 0, verify: bool = True, conditioning: bool = False
    ) -> Spectrum:
        was_crowded = self.is_crowded
        try:
            return super().rightmost(state, leading, verify, conditioning)
        except NotConverged:
            self.is_crowded = was_crowded
            raise Undecided(
                "the stability is undecided, as the characteristic roots lie too close together to "
                "be found. They do so if a delay spans very many periods, or if delayed transport "
                "all but outweighs the rest."
            ) from None

    def _rightmost(self, state: Array, leading: int, verify: bool, conditioning: bool) -> Spectrum:
        system, nodal = self.system, state.reshape(-1, self.system.width)
        scaling, growth, frequency = self._prepare(nodal)
        rates = input_rates(system, nodal, scaling.remainder if scaling else 1.0)
        if (rates.lags < 0).any():
            raise InputError("a delay turns negative.")
        laws = self._borders.masses.laws(system.parameters)
        self._shares = laws[:, system.inputs.delays.fields]
        acts = (rates.acting(self._scales) | self._shares.any(axis=0)) & (rates.lags > 0)
        self._lags = rates.lags = rates.lags * acts
        if not acts.any():
            self._resize(system.space.owned * system.width)
            return super()._rightmost(state, leading, verify, conditioning)
        _refuse_endless_roots(rates)
        self._linearize(state, scaling)
        search = _Search(state, scaling, rates, growth, frequency, verify)
        found = self._covered(search, 0.0, leading)
        if not len(found.values):
            found = self._covered(search, -_DEEPEST / rates.lags.max(), leading)
        if not len(found.values):
            raise SolverError("no characteristic root was found near the imaginary axis.")
        return self._listed(search, found, leading) if leading else found

    def _listed(self, search: _Search, found: Spectrum, leading: int) -> Spectrum:
        """Up to the `leading` rightmost: only as many as can be had with none missed."""
        edge, rates, longest = 0.0, search.rates, self._lags.max()

        def is_blocked(edge: float) -> bool:
            return rates.short_waves(_CLEAR, edge)[0] or rates.echoes(_CLEAR, edge)

        while found.complete and np.count_nonzero((real := found.values.real) >= edge) < leading:
            wanted = real[leading - 1] - 0.01 / longest if len(real) >= leading else -np.inf
            further = max(wanted, edge - _STEP / longest)
            for _ in range(3):  # the list stops short of a line on which roots accumulate
                further = (edge + further) / 2 if is_blocked(further) else further
            if self.is_crowded or is_blocked(further) or further * longest < -_DEEPEST:
                break
            if rates.box(further)[1] * longest > _FASTEST_LISTED:
                break
            try:
                more = self._covered(search, further, leading)
            except NotConverged:
                break
            if not (more.complete and len(more.values)):
                break
            found, edge = more, further
        first = found.values[0].real
        count = int(np.count_nonzero(found.values.real >= min(edge, first)))
        is_crowded = found.is_crowded or bool(first < edge and is_blocked(first))
        is_crowded |= bool(found.errors[0] > _SHARP * found.rate)
        return replace(_first(found, count), is_crowded=is_crowded)

    def _covered(self, search: _Search, edge: float, least: int) -> Spectrum:
        """The roots to the right of the `edge`, and a few more.

        Seen from far off, the roots near the axis are one crowd. So a box that reaches far to the
        right is searched in strips, each from its own middle.
        """
        frequency, longest = search.frequency, self._lags.max()
        frequency = max(frequency, MARGIN * search.rates.box(edge)[1]) if edge else frequency
        depth = _OVERSHOOT / longest
        is_by_line = search.rates.short_waves(1, edge - 2 * depth)[0]
        for _ in range(_MOST_HALVINGS * is_by_line):  # the disc stays clear of accumulating roots
            depth /= 1.5 if search.rates.short_waves(1, edge - 1.5 * depth)[0] else 1
        distance = np.clip(frequency / (2 * depth), 1, _FARTHEST * (1 + 7 * is_by_line))
        near = max(distance * frequency, min(self._rate, 1 / longest))
        right, parts, limit = search.growth, [], np.inf
        while right > 3 * near:
            parts.append(self._in_strip(search, right / 3, right, frequency).left_of(limit))
            right = limit = right / 3
        shift = max(near, right / 2)
        parts.append(
            self._near_axis(search, shift, edge, frequency, least, is_by_line).left_of(limit)
        )
        return self._spectrum(
            np.concatenate([part.values for part in parts]),
            [vector[: self._size] for part in parts for vector in part.vectors],
            np.concatenate([part.errors for part in parts]),
            all(part.complete for part in parts),
            search.scaling,
        )

    def _in_strip(self, search: _Search, left: float, right: float, frequency: float) -> _Roots:
        shift, radius, count = (left + right) / 2, np.hypot((right - left) / 2, frequency), 1
        corners = np.array([left, right, left + 1j * frequency, right + 1j * frequency])
        is_exact = self._set_up(search.state, search.scaling, shift, corners)
        while True:
            values = self._nearest(shift, count, [], _ROUGH)[0]
            inside = int(np.count_nonzero(np.abs(values - shift) < (1 + 5 * _ROUGH) * radius))
            if (complete := inside < len(values) or inside >= self._finite) or count >= _MOST:
                break
            count = min(2 * len(values) + SPARE, _MOST)
        values, vectors = self._nearest(shift, inside, []) if inside else (values[:0], [])
        if search.verify and inside:
            values, vectors = self._with_copies(shift, radius, values, vectors, _ROUGH)
        found = self._roots(shift, values, vectors, complete and is_exact)
        return found.where(found.values.real >= left)

    def _near_axis(
        self,
        search: _Search,
        shift: float,
        edge: float,
        frequency: float,
        least: int,
        is_by_line: bool,
    ) -> _Roots:
        # The nearest roots may lie well beyond the box.
        left, top = edge - 2 / self._lags.max(), frequency + 4 / self._lags.max()
        right = min(search.growth, 2 * shift)
        corners = np.array([left, left + 1j * top, 1j * top, right + 1j * frequency])
        is_exact = self._set_up(search.state, search.scaling, shift, corners)
        radius, most = np.hypot(shift - edge, frequency), _MOST_LISTED if edge else _MOST
        count = max(self._for_list if edge else self._count, least + 2)
        # Roots that accumulate cannot be told apart, and need only be known to lie outside.
        rough = _BY_A_LINE if is_by_line else TOLERANCE
        while True:
            values, vectors = self._nearest(shift, count, [], rough, _RESTARTS)
            complete = len(values) >= self._finite or (np.abs(values - shift) > radius).any()
            if complete or count >= most:
                break
            count = min(max(2 * count, len(values) + SPARE), most)
        if is_by_line:
            values, vectors = self._sharpened(shift, radius, values, vectors)
        if search.verify and complete:
            values, vectors = self._with_copies(shift, radius, values, vectors, max(rough, 1e-6))
        self._for_list = int(np.count_nonzero(np.abs(values - shift) <= radius)) + SPARE
        self._count = self._count if edge else self._for_list
        return self._roots(shift, values, vectors, bool(complete) and is_exact)

    def _sharpened(
        self, shift: float, radius: float, values: NDArray[np.complex128], vectors: list[Array]
    ) -> tuple[NDArray[np.complex128], list[Array]]:
        """With those in the disc in full precision, and all if that comes cheaply."""
        inside = int(np.count_nonzero(np.abs(values - shift) <= radius))
        for count, restarts in ((len(values), _FEW_RESTARTS), (inside, 2 * _RESTARTS)):
            with contextlib.suppress(NotConverged):
                return (
                    self._nearest(shift, count, [], restarts=restarts)
                    if count
                    else (values, vectors)
                )
        return values, vectors

    def _roots(
        self, shift: float, values: NDArray[np.complex128], vectors: list[Array], complete: bool
    ) -> _Roots:
        """With their errors, and without the eigenvalues that only the series has."""
        misses = np.zeros(len(values))
        for past in self._pasts:
            misses = np.maximum(misses, miss(past.terms, values * past.lag))
        errors = misses * np.maximum(np.abs(values), self._rate)
        errors += np.abs(values - shift) * [self._misses[value] for value in values.tolist()]
        return _Roots(values, vectors, errors, complete).where(misses < _SPURIOUS)


def _first(spectrum: Spectrum, count: int) -> Spectrum:
    assert spectrum.splits is not None
    return replace(
        spectrum,
        values=spectrum.values[:count],
        vectors=spectrum.vectors[:count],
        errors=spectrum.errors[:count],
        splits=spectrum.splits[:count],
    )


def _refuse_endless_roots(rates: InputRates) -> None:
    if rates.echoes(_BALANCED):
        raise Undecided(
            "the stability is undecided, as a constraint repeats its own past with little or no loss: "
            "roots of ever higher frequency lie next to the imaginary axis, or to the right of it."
        )
    if not rates.short_waves(_BALANCED)[1]:
        return
    if rates.short_waves()[1]:
        raise Undecided(
            "the steady state is unstable, as the delayed transport outweighs the rest: waves grow "
            "however short they are, at any delay, and no mesh can count them."
        )
    raise Undecided(
        "the stability is undecided, as the delayed transport all but outweighs the rest: the roots "
        "of short waves accumulate next to the imaginary axis."
    )

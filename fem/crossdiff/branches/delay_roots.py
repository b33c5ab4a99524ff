"""The rightmost roots of det(λ M - A - Σ A_k exp(-λ τ_k)) = 0.

With each delayed species' past as a Legendre series, they are the eigenvalues of a larger problem.
Its shifted inverse takes one solve of the original size, so the search is that without delay: a box
holds every root to the right of an edge, and roots are added until their disc covers it.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.eigensolver import SPARE, Eigensolver
from crossdiff.branches.growth_box import MARGIN, input_rates
from crossdiff.branches.input_rates import WIDENED, InputRates
from crossdiff.branches.legendre_past import MOST_TERMS, ShiftedPast, miss, terms_for
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.shifted_inverse import NotConverged
from crossdiff.branches.spectrum import Spectrum
from crossdiff.errors import InputError, SolverError

# In units of 1/τ: the list is extended to the left by such steps, down to the second number, and
# while the frequencies stay below the third.
_STEP, _DEEPEST, _FASTEST_LISTED = 1.5, 12.0, 80.0
# The disc reaches about this far beyond the box, in units of 1/τ, as roots multiply to the left.
_OVERSHOOT, _FARTHEST = 1.2, 8.0
_MOST, _MOST_LISTED, _RESTARTS = 400, 100, 60
# Where the series misses exp(-λ τ) by more, an eigenvalue is its own and no root.
_SPURIOUS = 1e-4
# Delayed transport within this factor of the rest leaves roots too near the axis to tell apart.
# The list keeps the second factor away from such a line.
_BALANCED, _CLEAR = 1.002 * WIDENED, 1.1
# Beyond this λ τ, exp(-λ τ) is round-off. The roots in a strip are counted to the second tolerance.
_FORGOTTEN, _ROUGH = 30.0, 1e-2
# exp() of more than this overflows.
_LARGEST_EXPONENT = 600


def eigensolver_for(
    borders: Borders, upwinding: float = 1.0, is_crowded: bool = False
) -> Eigensolver:
    kind = DelayRoots if borders.system.model.delays else Eigensolver
    return kind(borders, upwinding, is_crowded)


@dataclass(frozen=True)
class _Past:
    """Of one delay. `part` is where its (terms, owned nodes) lie in a vector."""

    number: int
    field: int
    source: int
    lag: float
    terms: int
    part: slice
    shifted: ShiftedPast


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


class DelayRoots(Eigensolver):
    """A vector holds the rank's fields, and then the series of each delay that acts."""

    _pasts: tuple[_Past, ...] = ()
    _lags: Array
    """Zero for a delay that does not act."""
    _for_list, _room = 0, 45

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        if not self._lags.any():
            return super().mult(matrix, x, y)
        system, given = self.system, x.array_r
        self._fields.array[:] = given[: self._size] * self._units.array_r
        self._apply_mass(self._fields, self._work)
        loads, result = self._work.array.reshape(-1, system.width), y.array
        known = [p.shifted.resolvent @ given[p.part].reshape(p.terms, -1) for p in self._pasts]
        for past, series in zip(self._pasts, known, strict=True):
            delayed = past.shifted.end @ series * self._scales[past.source]
            loads[:, past.field] += system.inputs.load(delayed * self._tilt) / self._tilt
        result[: self._size] = self._unbordered(self._work.array_r) / self._units.array_r
        for past, series in zip(self._pasts, known, strict=True):
            present = result[past.source : self._size : system.width]
            result[past.part] = (series + np.outer(past.shifted.feed, present)).ravel()
        if len(self._rows):
            result -= system.comm.allreduce(self._rows @ result) @ self._neutral
        self._finish(x, y)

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
        self._mass = self._mass_matrix(state, scaling) if scaling else None
        exponents = scaling.exponents if scaling else np.zeros(1)
        self._tilt = np.exp(np.maximum(exponents, -_LARGEST_EXPONENT))
        self._neutral_fields = self._neutral_at(state, scaling)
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
        return replace(_first(found, count), is_crowded=is_crowded)

    def _covered(self, search: _Search, edge: float, least: int) -> Spectrum:
        """The roots to the right of the `edge`, and a few more.

        Seen from far off, the roots near the axis are one crowd. So a box that reaches far to the
        right is searched in strips, each from its own middle.
        """
        frequency, longest = search.frequency, self._lags.max()
        frequency = max(frequency, MARGIN * search.rates.box(edge)[1]) if edge else frequency
        distance = np.clip(frequency * longest / (2 * _OVERSHOOT), 1, _FARTHEST)
        near = max(distance * frequency, min(self._rate, 1 / longest))
        right, parts, limit = search.growth, [], np.inf
        while right > 3 * near:
            parts.append(self._in_strip(search, right / 3, right, frequency).left_of(limit))
            right = limit = right / 3
        shift = max(near, right / 2)
        parts.append(self._near_axis(search, shift, edge, frequency, least).left_of(limit))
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
        is_exact = self._set_up(search, shift, corners)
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
        self, search: _Search, shift: float, edge: float, frequency: float, least: int
    ) -> _Roots:
        # The nearest roots may lie well beyond the box.
        left, top = edge - 2 / self._lags.max(), frequency + 4 / self._lags.max()
        right = min(search.growth, 2 * shift)
        corners = np.array([left, left + 1j * top, 1j * top, right + 1j * frequency])
        is_exact = self._set_up(search, shift, corners)
        radius, most = np.hypot(shift - edge, frequency), _MOST_LISTED if edge else _MOST
        count = max(self._for_list if edge else self._count, least + 2)
        while True:
            values, vectors = self._nearest(shift, count, [], restarts=_RESTARTS)
            complete = len(values) >= self._finite or (np.abs(values - shift) > radius).any()
            if complete or count >= most:
                break
            count = min(max(2 * count, len(values) + SPARE), most)
        if search.verify and complete:
            values, vectors = self._with_copies(shift, radius, values, vectors)
        self._for_list = int(np.count_nonzero(np.abs(values - shift) <= radius)) + SPARE
        self._count = self._count if edge else self._for_list
        return self._roots(shift, values, vectors, bool(complete) and is_exact)

    def _roots(
        self, shift: float, values: NDArray[np.complex128], vectors: list[Array], complete: bool
    ) -> _Roots:
        """With their errors, and without the eigenvalues that only the series has."""
        misses = np.zeros(len(values))
        for past in self._pasts:
            misses = np.maximum(misses, miss(past.terms, values * past.lag))
        errors = misses * np.maximum(np.abs(values), self._rate)
        if self.is_crowded:
            errors += np.abs(values - shift) * [self._misses[value] for value in values.tolist()]
        return _Roots(values, vectors, errors, complete).where(misses < _SPURIOUS)

    def _set_up(self, search: _Search, shift: float, corners: NDArray[np.complex128]) -> bool:
        """Factorises. Returns whether the series are long enough for the roots within the `corners`."""
        system, delays, owned = self.system, self.system.inputs.delays, self.system.space.owned
        self._size = end = owned * system.width
        self._fields, weights, pasts, is_exact = system.vector(), 1.0 * (self._lags == 0), [], True
        for number, lag in enumerate(self._lags):
            if lag and lag * corners.real.min() < _FORGOTTEN:
                terms = terms_for(corners * lag)
                is_exact, terms = is_exact and terms is not None, terms or MOST_TERMS
                shifted, part = ShiftedPast(terms, lag, shift), slice(end, end + terms * owned)
                ends = delays.fields[number], delays.sources[number]
                pasts.append(_Past(number, *ends, lag, terms, part, shifted))
                weights[number], end = shifted.weight, part.stop
        self._pasts = tuple(pasts)
        self._resize(end)
        with delays.weighted(weights.tolist()):
            self._factor(search.state, search.scaling, shift)
        self._set_projection(end, corners.real.min() <= 0)
        self._finite = self._free - len(self._rows)
        self._finite += system.space.nodes * sum(past.terms for past in pasts)
        return is_exact

    def _neutral_at(self, state: Array, scaling: DriftScaling | None) -> Array:
        """For a symmetry, the eigenvector of its zero, which does not feel the delays."""
        columns = self._sides[0]
        if not len(columns):
            return columns
        self._factor(state, scaling, _FARTHEST * self._rate)
        return np.array([*map(self._unbordered, columns)]) / self._units.array_r

    def _set_projection(self, size: int, is_needed: bool) -> None:
        """Takes out the neutral roots: a mass by its left eigenvector, a symmetry by its right one."""
        system, count = self.system, len(self._border.causes) * is_needed
        self._rows, neutral = np.zeros((2, count, size))
        if not count:
            return
        self._rows[:, : self._size] = self._sides[1] * self._units.array_r
        neutral[:, : self._size] = self._neutral_fields
        for past in self._pasts:
            present = slice(past.source, self._size, system.width)
            mean = slice(past.part.start, past.part.start + system.space.owned)
            neutral[:, mean] = neutral[:, present]
            weights = system.weights / system.measure * self._tilt * self._scales[past.source]
            on_its_way = np.outer(past.lag * self._shares[:, past.number], weights)
            self._rows[: len(on_its_way), mean] = on_its_way
            self._rows[: len(on_its_way), present] -= on_its_way
        self._neutral = np.linalg.solve(system.comm.allreduce(neutral @ self._rows.T), neutral)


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
        raise SolverError(
            "the stability is undecided, as a constraint repeats its own past with little or no loss: "
            "roots of ever higher frequency lie next to the imaginary axis, or to the right of it."
        )
    if not rates.short_waves(_BALANCED)[1]:
        return
    if rates.short_waves()[1]:
        raise SolverError(
            "the steady state is unstable, as the delayed transport outweighs the rest: waves grow "
            "however short they are, at any delay, and no mesh can count them."
        )
    raise SolverError(
        "the stability is undecided, as the delayed transport all but outweighs the rest: the roots "
        "of short waves accumulate next to the imaginary axis."
    )

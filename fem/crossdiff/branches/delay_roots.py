"""The rightmost roots of det(λ M - A - Σ A_k exp(-λ τ_k)) = 0.

With each delayed species' past as a Legendre series, they are the eigenvalues of a larger problem.
Its shifted inverse takes one solve of the original size, so the search is that without delay: a box
holds every root to the right of an edge, and roots are added until their disc covers it.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.eigensolver import SPARE, Eigensolver, NotConverged
from crossdiff.branches.growth_box import MARGIN, input_rates
from crossdiff.branches.input_rates import InputRates
from crossdiff.branches.legendre_past import MOST_TERMS, ShiftedPast, miss, terms_for
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.spectrum import Spectrum
from crossdiff.discrete.scales import species_scales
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
_BALANCED = 1.02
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

    field: int
    source: int
    lag: float
    terms: int
    part: slice
    shifted: ShiftedPast


class DelayRoots(Eigensolver):
    """A vector holds the rank's fields, and then the series of each delay that acts."""

    _pasts: tuple[_Past, ...] = ()
    _for_list, _room = 0, 45

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        if not self._pasts:
            return super().mult(matrix, x, y)
        system, given = self.system, x.array_r
        self._fields.array[:] = given[: self._size] * self._units.array_r
        self._apply_mass(self._fields, self._work)
        loads, result = self._work.array.reshape(-1, system.width), y.array
        known = [p.shifted.resolvent @ given[p.part].reshape(p.terms, -1) for p in self._pasts]
        for past, series in zip(self._pasts, known, strict=True):
            delayed = past.shifted.end @ series * self._scales[past.source]
            loads[:, past.field] += system.inputs.load(delayed * self._tilt) / self._tilt
        del loads
        result[: self._size] = self._unbordered(self._work.array_r) / self._units.array_r
        for past, series in zip(self._pasts, known, strict=True):
            present = result[past.source : self._size : system.width]
            result[past.part] = (series + np.outer(past.shifted.feed, present)).ravel()
        if len(self._rows):
            result -= system.comm.allreduce(self._rows @ result) @ self._neutral
        del result, present
        self._finish(x, y)

    def _rightmost(self, state: Array, leading: int, verify: bool, conditioning: bool) -> Spectrum:
        system, nodal = self.system, state.reshape(-1, self.system.width)
        rates, self._scales = input_rates(system, nodal), species_scales(system, nodal)
        if (rates.lags < 0).any():
            raise InputError("a delay turns negative.")
        laws = self._borders.masses.laws(system.parameters)
        self._shares = laws[:, system.inputs.delays.fields]
        acts = (rates.acting(self._scales) | self._shares.any(axis=0)) & (rates.lags > 0)
        self._pasts, self._acting = (), np.flatnonzero(acts)
        if not acts.any():
            self._resize(system.space.owned * system.width)
            return super()._rightmost(state, leading, verify, conditioning)
        rates.lags, longest = rates.lags * acts, rates.lags[acts].max()
        _refuse_delayed_transport(rates)
        scaling, *box = self._prepare(nodal)
        self._mass = self._mass_matrix(state, scaling) if scaling else None
        exponents = scaling.exponents if scaling else np.zeros(1)
        self._tilt = np.exp(np.maximum(exponents, -_LARGEST_EXPONENT))
        self._neutral_fields = self._neutral_at(state, scaling)
        found = self._covered(state, scaling, rates, box, 0.0, max(leading, 1), verify)
        edge = 0.0
        while leading and found.complete and np.count_nonzero(found.values.real >= edge) < leading:
            real = found.values.real
            wanted = real[leading - 1] - 0.01 / longest if len(real) >= leading else -np.inf
            further = max(wanted, edge - _STEP / longest)
            if self.is_crowded or further * longest < -_DEEPEST:
                break
            for _ in range(3):  # the list stops short of a line on which roots accumulate
                if is_blocked := rates.short_waves(1.1, further)[0]:
                    further = (edge + further) / 2
            if is_blocked or rates.box(further)[1] * longest > _FASTEST_LISTED:
                break
            more = None
            with contextlib.suppress(NotConverged):
                more = self._covered(state, scaling, rates, box, further, leading, verify)
            if more is None or not more.complete:
                break
            found, edge = more, further
        if not len(found.values):
            raise SolverError("no characteristic root was found; the delay is too long.")
        if not leading:
            return found
        count = np.count_nonzero(found.values.real >= min(edge, found.values[0].real))
        is_crowded = found.is_crowded or (
            found.values[0].real < edge and rates.short_waves(1.1, found.values[0].real)[0]
        )
        return replace(_first(found, int(count)), is_crowded=is_crowded)

    def _covered(
        self,
        state: Array,
        scaling: DriftScaling | None,
        rates: InputRates,
        box: list[float],
        edge: float,
        least: int,
        verify: bool,
    ) -> Spectrum:
        """The roots to the right of the `edge`, and a few more."""
        (growth, frequency), lags = box, rates.lags[self._acting]
        frequency = max(frequency, MARGIN * rates.box(edge)[1]) if edge else frequency
        distance = np.clip(frequency * lags.max() / (2 * _OVERSHOOT), 1, _FARTHEST)
        shift = max(growth, distance * frequency) or min(self._rate, 1 / lags.max())
        # The nearest roots may lie well beyond the box.
        left, top = edge - 2 / lags.max(), frequency + 4 / lags.max()
        corners = np.array([left, left + 1j * top, 1j * top, growth + 1j * frequency])
        terms = [terms_for(corners * lag) for lag in lags]
        self._set_up(state, scaling, shift, lags, [each or MOST_TERMS for each in terms])
        radius, most = np.hypot(shift - edge, frequency), _MOST_LISTED if edge else _MOST
        count = max(self._for_list if edge else self._count, least + 2)
        while True:
            values, vectors = self._nearest(shift, count, [], restarts=_RESTARTS)
            complete = len(values) >= self._finite or (np.abs(values - shift) > radius).any()
            if complete or count >= most:
                break
            count = min(max(2 * count, len(values) + SPARE), most)
        if verify and complete:
            values, vectors = self._with_copies(shift, radius, values, vectors)
        self._for_list = int(np.count_nonzero(np.abs(values - shift) <= radius)) + SPARE
        self._count = self._count if edge else self._for_list
        misses = np.max([miss(p.terms, values * p.lag) for p in self._pasts], axis=0)
        errors = misses * np.maximum(np.abs(values), self._rate)
        if self.is_crowded:
            errors += np.abs(values - shift) * [self._misses[value] for value in values.tolist()]
        kept = np.flatnonzero(misses < _SPURIOUS)
        if not len(kept) and edge * lags.max() > -_DEEPEST and not edge:
            return self._covered(state, scaling, rates, box, -_DEEPEST / lags.max(), least, verify)
        shapes = [vectors[i][: self._size] for i in kept]
        return self._spectrum(values[kept], shapes, errors[kept], complete and all(terms), scaling)

    def _set_up(
        self,
        state: Array,
        scaling: DriftScaling | None,
        shift: float,
        lags: Array,
        terms: list[int],
    ) -> None:
        system, delays, owned = self.system, self.system.inputs.delays, self.system.space.owned
        self._size, self._fields = owned * system.width, system.vector()
        ends, weights = self._size + owned * np.cumsum([0, *terms]), [1.0] * len(delays.fields)
        self._pasts = tuple(
            _Past(
                *(delays.fields[k], delays.sources[k], lag, count),
                slice(ends[i], ends[i + 1]),
                ShiftedPast(count, lag, shift),
            )
            for i, (k, lag, count) in enumerate(zip(self._acting, lags, terms, strict=True))
        )
        for number, past in zip(self._acting, self._pasts, strict=True):
            weights[number] = past.shifted.weight
        self._resize(int(ends[-1]))
        self._finite = self._free - len(self._border.causes) + system.space.nodes * sum(terms)
        with delays.weighted(weights):
            self._factor(state, scaling, shift)
        self._set_projection(int(ends[-1]))

    def _neutral_at(self, state: Array, scaling: DriftScaling | None) -> Array:
        """For a symmetry, the eigenvector of its zero, which does not feel the delays."""
        columns = self._sides[0]
        if not len(columns):
            return columns
        self._factor(state, scaling, _FARTHEST * self._rate)
        return np.array([*map(self._unbordered, columns)]) / self._units.array_r

    def _set_projection(self, size: int) -> None:
        """Takes out the neutral roots: a mass by its left eigenvector, a symmetry by its right one."""
        system, count = self.system, len(self._border.causes)
        self._rows, neutral = np.zeros((2, count, size))
        if not count:
            return
        self._rows[:, : self._size] = self._sides[1] * self._units.array_r
        neutral[:, : self._size] = self._neutral_fields
        for number, past in zip(self._acting, self._pasts, strict=True):
            present = slice(past.source, self._size, system.width)
            mean = slice(past.part.start, past.part.start + system.space.owned)
            neutral[:, mean] = neutral[:, present]
            weights = system.weights / system.measure * self._tilt * self._scales[past.source]
            on_its_way = np.outer(past.lag * self._shares[:, number], weights)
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


def _refuse_delayed_transport(rates: InputRates) -> None:
    if not rates.short_waves(_BALANCED)[1]:
        return
    if rates.short_waves(1 / _BALANCED)[1]:
        raise SolverError(
            "the steady state is unstable, as the delayed transport outweighs the rest: waves grow "
            "however short they are, at any delay, and no mesh can count them."
        )
    raise SolverError(
        "the stability is undecided, as the delayed transport all but outweighs the rest: the roots "
        "of short waves accumulate next to the imaginary axis."
    )

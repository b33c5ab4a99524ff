"""The rightmost eigenvalues of ∂F/∂u x = λ M x, by SLEPc.

The local coefficients give a box that holds every eigenvalue that can grow, and that box is searched.
"""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.box_search import SPARE, BoxSearch
from crossdiff.branches.drift_scaling import DriftScaling, drift_scaling
from crossdiff.branches.exclusion import Complex
from crossdiff.branches.growth_box import diffusive_rate, growth_box, long_wave_rate
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.neutral.multiplets import rejoined
from crossdiff.branches.shifted_inverse import (
    TOLERANCE,
    NotConverged,
)
from crossdiff.branches.spectrum import Spectrum
from crossdiff.branches.uniform_spectrum import UniformSpectrum
from crossdiff.discrete.scales import species_scales

# Where no kinetics set a rate, the growth at an onset tends to zero. The box then keeps this share
# of the rate of the longest waves.
_LEAST_GROWTH = 0.25


class Eigensolver(BoxSearch):
    def __init__(self, borders: Borders, upwinding: float = 1.0, is_crowded: bool = False) -> None:
        super().__init__(borders, is_crowded)
        self._upwinding = upwinding
        self._uniform = UniformSpectrum(self.system, self._factors.matrix)
        self.least_rate = 0.0
        """Where only one real eigenvalue can grow, the state's own rate vanishes with it."""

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
        system, least = self.system, self.least_rate
        # A sum over space would carry the scaling's large factors to where it has small ones.
        scaling = None if system.model.sums else drift_scaling(system, state, self._upwinding)
        self._set_borders(state, scaling)
        self._misses.clear()
        if self._border.causes or system.evolving < system.width or system.space.is_periodic:
            least = max(least, _LEAST_GROWTH * long_wave_rate(system, state))
        growth, frequency = growth_box(system, state, scaling.remainder if scaling else 1.0, least)
        self._rate = max(growth, frequency) or diffusive_rate(system, state)
        self._scales = species_scales(system, state)
        self._units.array[:] = np.tile(self._scales, system.space.owned)
        return scaling, growth, frequency

    def _rightmost(self, state: Array, leading: int, verify: bool, conditioning: bool) -> Spectrum:
        system = self.system
        scaling, growth, frequency = self._prepare(state.reshape(-1, system.width))
        if not self._finite:
            neutral = self._border.causes
            return Spectrum(np.zeros(0, complex), [], 1.0, True, np.zeros(0), neutral=neutral)
        conditioning &= system.added_diffusion is not None
        conditioning |= scaling is not None and scaling.remainder > 0.01
        if not (conditioning or self.is_crowded or self._borders.follows_waves):
            nodal, rows = state.reshape(-1, system.width), self._border.rows
            if found := self._uniform.rightmost(nodal, self._scales, self._rate, leading, rows):
                return self._spectrum(*found, np.zeros(len(found[0])), True, None)
        self._mass = self._mass_matrix(state, scaling) if conditioning or scaling else None
        shift, values, vectors, complete = self._search(
            state, scaling, growth, frequency, leading, verify
        )
        errors = self._round_off(shift, values, vectors) if conditioning else np.zeros(len(values))
        if self.is_crowded:
            errors += np.abs(values - shift) * [self._misses[value] for value in values.tolist()]
        return self._spectrum(values, vectors, errors, complete, scaling)

    def _spectrum(
        self,
        values: Complex,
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

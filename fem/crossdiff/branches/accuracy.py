"""The errors of a steady state and of its eigenvalues, and the cell sizes that would lower them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.finer_level import FinerLevel
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.spectrum import NEUTRAL, Spectrum
from crossdiff.discrete.error.estimate import (
    AIM,
    Estimate,
    Targets,
    estimate_error,
    targets_for,
    wanted_sizes,
)
from crossdiff.discrete.error.growth import rate_constant
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.upwinding import upwinded_cells
from crossdiff.errors import SolverError

# The cells' own estimate of an eigenvalue's error is trusted to within this factor.
_TRUST = 20
# The eigenvalue that decides the stability is wanted to this share of its real part. Those after it may
# err by this many times the tolerance.
_DECIDING, _OTHERS = 0.01, 10
_MOST_SHAPES, _FAR_OFF = 8, 10
# exp(φ) of a drift may grow by this from node to node, at the default tolerance.
_DRIFT_SPACING = {1: 0.03, 2: 0.15, 3: 0.25, 4: 0.35}


@dataclass(frozen=True)
class Accuracy:
    """`excess` is the largest error over its tolerance; `doubt` the like for the deciding eigenvalue."""

    error: float
    spectrum: Spectrum
    state_excess: float
    excess: float
    doubt: float
    cells: Estimate
    shapes: Mapping[int, Estimate]
    """Of some eigenvectors, by their number."""


class Assessor:
    def __init__(self, borders: Borders, tolerance: float) -> None:
        self.system, self.tolerance, self.finer = borders.system, tolerance, FinerLevel(borders)

    def cells(self, state: Array, rate: float) -> tuple[Estimate, float]:
        """The cells' estimate, and the relative error that it gives."""
        system, scales = self.system, species_scales(self.system, state)
        activity = 1e-6 * rate * system.measure * scales**2
        found = estimate_error(system, 0.0, state, peak=1e3 * scales, activity=activity)
        summed = system.inputs.sums.error(0.0, state) if system.model.sums else 0.0
        return found, float(found.at_rest.max()) + summed

    def assessed(
        self,
        state: Array,
        spectrum: Spectrum,
        chosen: Sequence[int],
        listed: bool,
        thorough: bool = False,
    ) -> Accuracy:
        """Of the `chosen` eigenvalues: their signs, and if they are `listed` their values too."""
        system, tolerance = self.system, self.tolerance
        cells, error = self.cells(state, spectrum.rate)
        shapes = {k: self._shape(state, spectrum, k) for k in chosen[:_MOST_SHAPES]}
        sizes, guesses = (
            np.maximum(np.abs(spectrum.values), spectrum.rate),
            np.zeros(len(spectrum.values)),
        )
        for k, shape in shapes.items():
            guesses[k] = (
                2 * sizes[k] * (shape.energy.max() + (cells.energy * cells.variation).max())
            )
        if spectrum.scaling:
            steps = system.largest(
                np.abs(spectrum.scaling.slopes) * system.space.geometry.sizes
            ).max()
            guesses += (
                4 * sizes * rate_constant(system.space.degree) * steps ** (2 * system.space.degree)
            )
        wanted = (
            np.where(spectrum.values.real == spectrum.values[0].real, 1, _OTHERS)
            * tolerance
            * sizes
        )
        sure = (
            np.abs(spectrum.values[0].real)
            * (_DECIDING if listed and not spectrum.is_crowded else 0.5)
            + NEUTRAL * spectrum.rate
        )
        is_plain = _TRUST * guesses[0] < sure and not thorough
        if listed:
            gain = max(1, spectrum.rate / np.abs(spectrum.values).min().clip(1e-300))
            is_plain &= (_TRUST * guesses < wanted).all() and _TRUST * gain * error < tolerance
        if is_plain or not self.finer.is_affordable:
            spectrum = replace(spectrum, errors=spectrum.errors + guesses)
        else:
            try:
                compared, spectrum = self.finer.compared(state, spectrum, max(chosen) + 1)
            except SolverError:  # the equations have no value on the finer level
                compared, spectrum = (
                    error,
                    replace(spectrum, errors=spectrum.errors + _TRUST * guesses),
                )
            # Near a special point, the state at a given value of the parameter is ill-conditioned.
            if listed:
                error = max(compared, error if upwinded_cells(system) else error / 2)
        own = excess = max(error / (0.6 * tolerance), cells.worst.max() / (2 * tolerance))
        if listed and not spectrum.is_crowded:
            excess = max(excess, (spectrum.errors / wanted)[list(chosen)].max())
        return Accuracy(error, spectrum, own, excess, spectrum.errors[0] / sure, cells, shapes)

    def _shape(self, state: Array, spectrum: Spectrum, number: int) -> Estimate:
        system, scales = self.system, species_scales(self.system, state)
        shape = spectrum.vectors[number].reshape(state.shape)
        shape = shape / ((system.largest(np.abs(shape)) / scales * system.mass).max() or 1)
        mass = system.integral((shape / scales) ** 2 @ system.mass)[0] * scales**2
        activity = max(abs(spectrum.values[number]), spectrum.rate) * abs(mass)
        return estimate_error(system, 0.0, state, shape, peak=1e3 * scales, activity=activity)

    def sizes(self, found: Accuracy, excess: float, growth: float = 1.3) -> Array:
        """(cells, directions): those at which the errors would be some times less than `excess` says."""
        space, cells, cut = self.system.space, found.cells, 3 * min(max(excess, 1), 1e4)
        usual = targets_for(self.tolerance, 1 + cells.variation).scaled(AIM)
        # Where the cells already show that the state is too coarse, that may be all the trouble.
        if usual.excess(cells) < cut / 3:
            energy = np.minimum(usual.energy, cells.energy.max() / cut + 1e-18)
            usual = Targets(
                np.minimum(usual.error, cells.error.max() / cut + 1e-12), energy, usual.local
            )
        sizes = np.minimum(wanted_sizes(space, cells, usual), growth * space.geometry.sizes)
        errors, values = found.spectrum.errors, found.spectrum.values
        wanted = self.tolerance * np.maximum(np.abs(values), found.spectrum.rate)
        for number, shape in () if found.spectrum.is_crowded else found.shapes.items():
            own = cut if number == 0 else min(cut, 3 * errors[number] / (_OTHERS * wanted[number]))
            own = max(own, cut * (abs(values[number].real) < 10 * errors[number]), 0.5)
            targets = Targets(np.inf, shape.energy.max() / own + 1e-18, np.inf)
            sizes = np.minimum(sizes, wanted_sizes(space, shape, targets))
        if space.grid and found.state_excess > _FAR_OFF:
            # A layer that is far too thin for one axis leaves errors along the others too.
            totals = space.comm.allreduce(cells.squares.sum(axis=(0, 2)))
            sizes = np.where(
                totals > totals.max() / 2, sizes, np.maximum(sizes, space.geometry.sizes)
            )
        return np.asarray(np.minimum(sizes, self._for_drift(found)))

    def _for_drift(self, found: Accuracy) -> Any:
        """An eigenfunction that is minute upstream must be resolved there all the same."""
        space, spectrum = self.system.space, found.spectrum
        if spectrum.scaling is None:
            return np.inf
        size = max(abs(spectrum.values[0]), spectrum.rate)
        excess = max(spectrum.errors[0] / (self.tolerance * size), found.doubt)
        slopes = np.abs(spectrum.scaling.slopes) + 1e-300
        slopes = slopes if space.grid else np.linalg.norm(slopes, axis=1, keepdims=True)
        usual = _DRIFT_SPACING[space.degree] * space.degree / slopes
        reached = self.system.largest(space.geometry.sizes / usual).max()
        return usual * min(1, reached * (2 * max(excess, 0.5)) ** (-0.5 / space.degree))

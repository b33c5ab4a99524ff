"""The coordinates in which orbits are computed. They are free of the species' units.

A species that the kinetics keep positive enters by its logarithm, since a relaxation orbit may
take it through a hundred decades and back.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossdiff.analysis.linearization import in_units
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.arrays import Array

# Below the first logarithm a species acts on nothing; above the second it has escaped.
_LOWEST, _HIGHEST = -400, 100
_SAMPLES, _SAMPLED_DECADES = 400, 5


@dataclass(frozen=True)
class Coordinates:
    """A point w stands for the state `sizes` exp(w) where `logarithmic`, and else `sizes` w."""

    sizes: Array
    logarithmic: np.ndarray

    def point(self, state: Array) -> Array:
        shares = state / self.sizes
        return np.log(shares, out=shares, where=self.logarithmic)

    def states(self, points: Array) -> Array:
        return self.sizes * np.exp(points, out=points.copy(), where=self.logarithmic)

    def evaluated(self, points: Array) -> tuple[Array, Array]:
        """The states at which to evaluate the model, and du/dw there."""
        growth = np.exp(np.minimum(np.maximum(points, _LOWEST), _HIGHEST))
        stretch = self.sizes * np.where(self.logarithmic, growth, 1)
        return np.where(self.logarithmic, stretch, self.sizes * points), stretch

    def rates(self, system: Kinetics, points: Array, by: str | None = None) -> Array:
        """g in w' = g(w), or its derivative `by` a parameter."""
        states, stretch = self.evaluated(points)
        return system.kinetics(states, by=by) / stretch

    def slopes(self, system: Kinetics, points: Array) -> Array:
        """∂g/∂w."""
        states, stretch = self.evaluated(points)
        own = self.logarithmic * system.kinetics(states) / stretch
        return in_units(system.jacobian(states), stretch) - own[..., None] * np.eye(system.size)


def coordinates_at(state: Array, systems: Sequence[Kinetics]) -> Coordinates:
    """For orbits through `state`, or around it, in each of `systems`."""
    sizes, count = systems[0].sizes(state), len(state)
    decades = np.random.default_rng(0).uniform(-1, 1, (_SAMPLES, count)) * _SAMPLED_DECADES
    on_faces = sizes * 10**decades * (1 - np.eye(count))[:, None]
    # By system, sample and species: its rate where it is absent.
    inflow = np.array([np.einsum("isi->si", system.kinetics(on_faces)) for system in systems])
    never_crosses = (inflow == 0).all(axis=(0, 1))
    all_stay_positive = (inflow >= 0).all() and (state >= 0).all()
    return Coordinates(sizes, (never_crosses | all_stay_positive) & (state > 0))

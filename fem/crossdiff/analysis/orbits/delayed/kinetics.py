"""The kinetics as a delay equation u' = f(u, w), where each w is a species at an earlier time."""

import numpy as np

from crossdiff.analysis.inputs import lags_of
from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.analysis.orbits.coordinates import Coordinates, coordinates_at
from crossdiff.analysis.orbits.delayed.equations import Equations
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.errors import InputError


def lags(uniform: UniformSystem) -> list[float]:
    """By delay."""
    if not (model := uniform.model).delays:
        return []
    by_input = lags_of(model)(*uniform.parameters.values())
    return [float(by_input[model.inputs.index(delay)]) for delay in model.delays]


class DelayedKinetics(Kinetics):
    """A state has the `species` that evolve, and then the w. Only the first have rates."""

    def __init__(self, uniform: UniformSystem, near: Array | None = None) -> None:
        model, self.species = uniform.model, uniform.model.evolving
        self.sources = [model.state_symbols.index(delay.argument) for delay in model.delays]
        if late := [model.fields[i] for i in self.sources if i >= self.species]:
            raise InputError(
                f"[constraints] {late[0]}: `floquet` does not treat a delay of a constraint's "
                "unknown. Delay the species in its constraint, or use `run`."
            )
        if uniform.masses:
            raise InputError(
                f"[equations]: the kinetics conserve {uniform.describe(uniform.masses[0])}, and "
                "`floquet` does not treat a conserved mass together with a delay. Use `run`."
            )
        delayed = [model.fields.index(delay.field) for delay in model.delays]
        super().__init__(uniform, near, [*range(self.species), *delayed])
        self.lags = lags(uniform)
        self.origins = [*range(self.species), *self.sources]
        """By entry of a state, the species that it is a value of."""

    def coordinates(self, state: Array) -> Coordinates:
        found = coordinates_at(state, [self])
        return Coordinates(found.sizes[self.origins], found.logarithmic[self.origins])

    def equations(self, durations: Array) -> Equations:
        return Equations(durations, self.species, self.sources, self.lags)

    def slopes(self, orbit: Orbit) -> Array:
        """[A b] in the orbit's coordinates, with each species measured by its amplitude."""
        slopes = orbit.coordinates.slopes(self, orbit.points)[..., : self.species, :]
        units = orbit.amplitudes[self.origins]
        return np.asarray(slopes * units / units[: self.species, None])

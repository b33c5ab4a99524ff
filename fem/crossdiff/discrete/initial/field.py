"""The initial data as a function of place, from expressions, noise and stored data."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import InitialData
from crossdiff.discrete.data.bounds import bounded, non_negative
from crossdiff.discrete.data.fields import known_values
from crossdiff.discrete.data.jumps import seam_nodes
from crossdiff.discrete.data.projection import Projection, Projector
from crossdiff.discrete.data.quadrature import Quadrature
from crossdiff.discrete.initial.noise import noise_field
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.errors import InputError
from crossdiff.model import kinks
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol
from crossdiff.runtime.libraries import MPI
from crossdiff.runtime.ranks import together

# The default spacing of the noise's lattice, in node spacings: the mesh can hold such a field.
_NOISE_NODES = 3


def default_noise_length(system: System) -> float:
    return float(
        f"{_NOISE_NODES * system.spacing:.3g}"
    )  # rounded, so that no rank count changes it


class InitialField:
    """The initial data as a function of (points, their cells). It remembers where it failed."""

    def __init__(
        self,
        system: System,
        initial: InitialData,
        equilibrium: Array | None,
        stored: Callable[[Array], Array] | None,
        noise_length: float,
    ) -> None:
        self.system, self.initial, self.stored = system, initial, stored
        self.equilibrium = np.zeros(system.width) if equilibrium is None else equilibrium
        self.noise_length = noise_length
        self.names = [
            n for n in system.parameters if any(e.has(symbol(n)) for e in initial.expressions)
        ]
        self.parameters = np.empty((len(self.names), len(system.space.cell_nodes)))
        for cells, values in system.regional_parameters():
            self.parameters[:, cells] = np.array([values[name] for name in self.names])[:, None]
        variables = (
            *(TIME, *SPACE, *initial.equilibrium_symbols, *map(symbol, self.names)),
            *(*initial.noise_symbols, *system.model.state_symbols),
        )
        self.function = numeric(initial.expressions, variables)
        self.fault: InputError | None = None

    def __call__(self, points: Array, cells: Indices, stored: Array | None = None) -> Array:
        within, periods = points[:, : self.system.space.axes], self.system.space.periods
        noises = [
            noise_field(within, self.noise_length, self.initial.seed, stream, periods)
            for stream in range(len(self.initial.noise_symbols))
        ]
        if stored is None:
            try:
                stored = self.stored(within) if self.stored else np.zeros((1, self.system.width))
            except InputError as error:
                self.fault = self.fault or InputError(f"[initial] from: {error}")
                stored = np.zeros((1, self.system.width))
        arguments = (*points.T, *self.equilibrium, *self.parameters[:, cells], *noises, *stored.T)
        values = self.function(0.0, *arguments).T
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            where = f" at {describe_point(within[row])}" if within.size else ""
            self.fault = self.fault or InputError(
                f"[initial] {self.system.case.species[column]}: the value is not finite{where}."
            )
            values[~finite] = 0
        return values

    def at_nodes(self, stored: Array | None = None) -> Array:
        """The values at the owned and ghost nodes; `stored` gives the stored data there."""
        space = self.system.space
        cells = np.zeros(len(space.points), int)
        cells[space.cell_nodes] = np.arange(len(space.cell_nodes))[:, None]
        values = space.halo(self.system.width)
        values.array[:] = self(space.points, cells, stored)
        values.update()
        self.raise_fault()
        return values.array

    def projected(self, nodal: Array) -> Projection:
        """Data that are narrow or jump stay within their own range, and no density turns negative."""
        system, space, expressions = self.system, self.system.space, self.initial.expressions
        known = known_values(system.parameters, 0.0)
        known |= dict(zip(self.initial.equilibrium_symbols, self.equilibrium, strict=True))
        quadrature = (plain := Quadrature(space)).divided_for(expressions, known)
        # Noise is as smooth as the mesh by construction, and stored data are costly to sample.
        smooth = self.stored is not None or bool(self.initial.noise_symbols)
        found = Projector(plain)(self, nodal, quadrature, refine=not smooth or self._has_waves())
        self.raise_fault()
        low, high = np.minimum(found.low, own := nodal[: space.owned]), np.maximum(found.high, own)
        is_divided = system.comm.allreduce(bool(quadrature.is_divided.any()), MPI.LOR)
        at_seam = self._jumps_at_seam()
        lowest = -system.largest(-np.hstack([low, found.values])).reshape(2, -1)
        for species, (column, expression) in enumerate(
            zip(found.values.T, expressions, strict=True)
        ):
            if (
                (is_divided and expression.has(*SPACE))
                or expression.has(kinks.step)
                or at_seam[species]
            ):
                column[:] = bounded(
                    space, column, system.weights, low[:, species], high[:, species]
                )
            elif lowest[0, species] >= 0 > lowest[1, species]:
                column[:] = non_negative(space, column, system.weights, np.empty(0, int))
        return replace(found, low=low, high=high)

    def _jumps_at_seam(self) -> Array:
        """By species."""
        space = self.system.space
        if not space.is_periodic:
            return np.zeros(self.system.width)
        # Where parameters differ by region, any one cell's will do to compare the two sides.
        jumps = seam_nodes(space).jumps(lambda where: self(where, np.zeros(len(where), int)))
        return np.asarray(jumps)

    def _has_waves(self) -> bool:
        return self.stored is None and any(e.has(*SPACE) for e in self.initial.expressions)

    def raise_fault(self) -> None:
        with together(self.system.comm):
            if self.fault:
                raise self.fault

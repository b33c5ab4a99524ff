"""The arguments of the nonlocal inputs, and their derivatives, at the owned nodes."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.discrete.data.fields import DataFields
from crossdiff.model.symbols import derivative, symbol

if TYPE_CHECKING:
    from crossdiff.discrete.system import System


class Arguments:
    """Data that are narrow or jump enter by their moments, so that their integrals are right."""

    def __init__(self, system: "System", expressions: Sequence[sympy.Expr]) -> None:
        self.system, space, case = system, system.space, system.case
        self._data = DataFields(case, space, at_nodes=True, lumped=space.is_tensor)
        written, state = self._data.within(expressions), system.model.state_symbols
        self.entries = [
            (number, field)
            for number, expression in enumerate(expressions)
            for field, u in enumerate(state)
            if expression.has(u)
        ]
        """For each row of `slopes`: the argument, and the field by which it is differentiated."""
        slopes, plain = (
            [derivative(each[number], state[field]) for number, field in self.entries]
            for each in (written, expressions)
        )
        self._values = system.nodal_function(written, self._data.names)
        self._slopes = system.nodal_function(slopes, self._data.names)
        self.slopes_at = system.nodal_function(plain)
        """As `slopes`, but a nodal function for any points."""
        self._places = np.pad(space.points, ((0, 0), (0, len(self._data.names))))
        regional = case.parameters.dependents(n for region in case.regions.values() for n in region)
        self._is_regional = any(e.has(symbol(name)) for e in expressions for name in regional)

    def values(self, t: float, state: Array) -> Array:
        return self._at_nodes(self._values, t, state)

    def slopes(self, t: float, state: Array) -> Array:
        return self._at_nodes(self._slopes, t, state)

    def _at_nodes(self, function: Callable[..., Array], t: float, state: Array) -> Array:
        system, space = self.system, self.system.space
        for number, values in self._data.changes(t, system.parameters):
            self._places[:, 3 + number] = space.with_ghosts(values[:, None])[:, 0]
        if not self._is_regional:
            return function(t, self._places[: space.owned], state)
        # On an interface, each side counts by the volume of its cells.
        state, nodes = space.with_ghosts(state), space.cell_nodes
        sums = space.halo(len(function(t, self._places[:0], state[:0])) + 1)
        for cells, parameters in system.regional_parameters():
            volumes = space.geometry.volumes[cells].repeat(nodes.shape[1])
            shares = np.bincount(nodes[cells].ravel(), volumes, len(state))
            (own,) = np.nonzero(shares)
            found = function(t, self._places[own], state[own], parameters)
            sums.array[own] += (np.vstack([found, np.ones(len(own))]) * shares[own]).T
        sums.collect()
        return np.asarray(sums.owned[:, :-1].T / sums.owned[:, -1])

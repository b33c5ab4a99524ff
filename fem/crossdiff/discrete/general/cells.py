"""Binds the passes of `cells.c` to a mesh: the residual, the mass and the Jacobian's action."""

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.general.cell_rule import gauss_rule, metrics, point_places
from crossdiff.discrete.general.pointwise import Integrand, load_cell_code
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import basis, lagrange
from crossdiff.model.model import Model
from crossdiff.runtime.native.exchange import ghost_exchange, ghost_return
from crossdiff.runtime.native.shell_operator import CStep, ShellOperator, address_of
from crossdiff.runtime.native.structs import Struct
from crossdiff.runtime.native.vectors import aligned, aligned_zeros, lanes, whole_vectors


def _in_batches(by_cell: NDArray[Any]) -> NDArray[Any]:
    """(cells, ...) as (batches, ..., lanes). Spare lanes repeat the last cell."""
    chosen = np.minimum(np.arange(whole_vectors(len(by_cell), lanes(float))), len(by_cell) - 1)
    return np.moveaxis(by_cell[chosen].reshape(-1, lanes(float), *by_cell.shape[1:]), 1, -1)


def _vectors(*shape: int) -> Array:
    return aligned_zeros((*shape, lanes(float)), float, lanes(float))


class CellPasses:
    """`parameters`, `by_cell` and `set_at_points` give the integrand's data their values."""

    def __init__(self, model: Model, space: Space, integrand: Integrand) -> None:
        self._space, self._rule = space, (rule := gauss_rule(space.cell, space.degree))
        code, comm, width = (
            load_cell_code(model, space, rule, integrand),
            space.comm,
            len(model.fields),
        )
        stored, uniform = (
            ctypes.c_int64.in_dll(code, f"{name}_count").value for name in ("stored", "uniform")
        )
        cells, rows, ghosts = len(space.cell_nodes), len(space.points), np.sort(space.ghosts)
        renumbered = np.append(
            np.arange(space.owned), space.owned + np.searchsorted(ghosts, space.ghosts)
        )
        nodes = _in_batches(renumbered[space.cell_nodes[:, rule.order]])
        places, points = metrics(space, rule), (len(nodes), len(rule.points))
        self.parameters = np.zeros(len(integrand.parameters))
        self.by_cell = np.zeros((cells, len(integrand.by_cell)))
        self._at_points = _vectors(*points, len(integrand.at_points))
        self._time, self._rate = np.zeros(1), np.zeros(1, np.int64)
        given, rates = np.zeros((2, rows, width))
        sums, joins, returning = ghost_return(comm, space.owned, ghosts, width)
        room = width * (2 * (1 + space.dimension) * len(rule.points) + len(rule.order))
        data = Struct(
            *(cells, space.owned, rows, int(places.shape[1] > 1), len(joins)),
            *(np.ascontiguousarray(nodes, np.int32), joins.astype(np.int32)),
            *(aligned(_in_batches(places), float, lanes(float)), self._at_points),
            *(self.by_cell, self.parameters, self._time, self._rate),
            *(_vectors(*points, stored), _vectors(room)),
            *(np.zeros(uniform), given, rates, sums),
        )
        state = [CStep(code.take_state, data), *ghost_exchange(comm, given, ghosts)]
        rate = [CStep(code.take_rate, data), *ghost_exchange(comm, rates, ghosts)]
        result, none = [*returning, CStep(code.give_sums, data)], joins[:0]
        self.change_steps = [*state, CStep(code.sweep_change, data), *result]
        """Those of the product with the Jacobian that `linearize` has fixed."""
        self.apply_mass = ShellOperator([*state, CStep(code.sweep_mass, data), *result], none, comm)
        self._residual = ShellOperator(
            [*state, *rate, CStep(code.sweep_residual, data), *result], none, comm
        )
        self._linearize = ShellOperator([*state, CStep(code.sweep_slopes, data)], none, comm)

    def places(self) -> Array:
        """(cells, points, 3): x, y and z of the quadrature points."""
        return point_places(self._space, self._rule)

    def interpolated(self, values: Array) -> Array:
        """(cells, points), from one value for each owned node."""
        space = self._space
        table = basis(lagrange(space.cell, space.degree), self._rule.points)[0]
        return np.asarray(space.with_ghosts(values[:, None])[space.cell_nodes, 0] @ table.T)

    def set_at_points(self, number: int, values: Array) -> None:
        self._at_points[:, :, number] = _in_batches(values)

    def residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None:
        self._time[0], self._rate[0] = t, 0 if rate is None else address_of(rate)
        self._residual(u, out)

    def linearize(self, t: float, u: Any, work: Any) -> None:
        self._time[0] = t
        self._linearize(u, work)

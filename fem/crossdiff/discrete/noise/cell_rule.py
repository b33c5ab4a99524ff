"""The quadrature rule that gives a system's mass matrix: M = Bᵀ diag(weights) B."""

import basix
import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.noise.brownian import Keys, keys_of
from crossdiff.discrete.system import System
from crossdiff.mesh.reference_cells import basis, lagrange, volume_factor

# Points move this share of the way to their cell's centre, so that they see its side of any jump.
_INWARDS = 1e-9
# A cell is named by its centre, in steps of this share of the domain. The shift keeps the centres
# of regular meshes away from where round-off would decide.
_NAMING_STEP, _NAMING_SHIFT = 2.0**-28, 0.318309886


class CellRule:
    """Arrays are (cells, points of a cell, ...). Without a mesh, each node is a cell of its own."""

    def __init__(self, system: System) -> None:
        self.space = space = system.space
        self.keys: Keys = np.zeros((1, 1), np.uint64)
        """Of each point, the same on any number of ranks."""
        if not space.dimension:
            self._basis, self.weights = np.ones((1, 1)), np.ones((space.owned, 1))
            self.points: Array = np.zeros((space.owned, 1, 3))
            return
        kind = basix.QuadratureType.gll if system.lumped else basix.QuadratureType.default
        degree = space.quadrature(system.lumped)["quadrature_degree"]
        reference, weights = basix.make_quadrature(basix.CellType[space.cell], degree, kind)
        tables, patch = basis(lagrange(space.cell, space.degree), reference), space.patch()
        nodes = patch.points[patch.cells]
        self._basis = tables[0]
        self.weights = weights * volume_factor(np.einsum("dqn,cnx->cqdx", tables[1:], nodes))
        centres = np.pad(patch.centres(), ((0, 0), (0, 3 - space.axes)))[:, None]
        points = np.pad(self._basis @ nodes, ((0, 0), (0, 0), (0, 3 - space.axes)))
        self.points = points + _INWARDS * (centres - points)
        step = _NAMING_STEP * np.ptp(space.bounds, axis=0).max()
        names = np.floor((centres - space.bounds[0]) / step + _NAMING_SHIFT)
        self.keys = keys_of(*np.moveaxis(names, -1, 0), np.arange(len(weights)))

    def at_points(self, values: Array) -> Array:
        """From one value for each owned and ghost node."""
        return np.asarray(values[self.space.cell_nodes] @ self._basis.T)

    def tested(self, values: Array, power: int = 1) -> Array:
        """∫ values φ^power, for the basis function φ of each owned node."""
        by_cell = (self.weights * values) @ self._basis**power
        if not self.space.dimension:
            return np.asarray(by_cell[:, 0])
        return self.space.summed(self.space.cell_nodes, by_cell[..., None])[: self.space.owned, 0]

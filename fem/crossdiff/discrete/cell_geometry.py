"""The places and sizes of one rank's cells."""

import math
from collections.abc import Sequence
from functools import cached_property

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.sampling import Patch
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS, basis, lagrange, volume_factor


class CellGeometry:
    """The cells of a box have a size along each axis; those of any other mesh have one size."""

    def __init__(self, patch: Patch, grid: Sequence[Array], cell_nodes: Indices) -> None:
        self._patch, self._grid, self.dimension = patch, grid, DIMENSIONS[patch.cell]
        count = len(basix.geometry(basix.CellType[patch.cell]))
        self.corners = cell_nodes[:, :count]
        vertices = self.vertices
        self.centres: Array = vertices.mean(axis=1)
        if grid:
            self.sizes: Array = vertices[:, -1] - vertices[:, 0]
            self.volumes: Array = self.sizes.prod(axis=1)
        else:
            cube = volume_factor(self.frames)
            self.sizes = cube[:, None] ** (1 / self.dimension)
            self.volumes = cube / (
                1 if patch.cell in TENSOR_CELLS else math.factorial(self.dimension)
            )

    @property
    def vertices(self) -> Array:
        """(cells, corners, axes). At a seam, a corner lies on its own cell's side."""
        return self._patch.points[self._patch.cells[:, : self.corners.shape[1]]]

    @cached_property
    def frames(self) -> Array:
        """(cells, reference axes, axes of space): the mean derivative of each cell's map."""
        linear = lagrange(self._patch.cell, 1)
        slopes = basis(linear, linear.points.mean(axis=0, keepdims=True))[1:, 0]
        return np.asarray(slopes @ self.vertices)

    @cached_property
    def inverse_frames(self) -> Array:
        is_square = self.frames.shape[1] == self.frames.shape[2]
        return np.asarray((np.linalg.inv if is_square else np.linalg.pinv)(self.frames), float)

    @cached_property
    def slabs(self) -> Indices:
        """(cells, axes): the number of each cell of a box along each axis."""
        along = (
            np.searchsorted(line, x) - 1 for line, x in zip(self._grid, self.centres.T, strict=True)
        )
        return np.column_stack(list(along))

    @cached_property
    def gradient(self) -> Array:
        """(cells, axes, nodes): takes the nodal values to the slope of the plane that fits them."""
        places = lagrange(self._patch.cell, self._patch.degree).points
        return np.asarray(self.inverse_frames @ np.linalg.pinv(places - places.mean(axis=0)))

    @cached_property
    def slope_integrals(self) -> Array:
        """(cells, axes, nodes): ∫ ∇φ of each basis function."""
        cell, degree = self._patch.cell, self._patch.degree
        points, weights = basix.make_quadrature(basix.CellType[cell], degree)
        means = weights @ basis(lagrange(cell, degree), points)[1:] / weights.sum()
        return np.asarray(self.volumes[:, None, None] * self.inverse_frames @ means)

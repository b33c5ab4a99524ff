"""Intervals, rectangles and boxes: products of lines of cells."""

import math
from collections.abc import Sequence
from typing import Any

import basix.ufl
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import SIDES, Domain
from crossdiff.mesh.mesh_data import Layout
from crossdiff.mesh.reference_cells import TENSOR_CELLS
from crossdiff.runtime.internals import partitioner_result
from crossdiff.runtime.libraries import dolfinx


def box_grid(domain: Domain, layout: Layout | None) -> tuple[Array, ...]:
    """The vertices along each axis."""
    if layout:
        return layout.grid
    assert domain.cells is not None
    along = zip(domain.cells, domain.origin, domain.size, strict=False)
    return tuple(low + np.arange(n + 1) / n * length for n, low, length in along)


def box_mesh(grid: Sequence[Array], comm: Any) -> Any:
    """Each rank makes and keeps a run of cells in the order x, y, z: a slab of the box."""
    cells, dimension = [len(line) - 1 for line in grid], len(grid)

    def own_places(shape: Any) -> Indices:
        first, stop = (math.prod(shape) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        return np.column_stack(np.unravel_index(np.arange(first, stop), shape, order="F"))

    def stay(_comm: Any, _ranks: int, _types: Any, _corners: Any) -> Any:
        return partitioner_result(np.full(len(corners), comm.rank))

    cell, along = TENSOR_CELLS[dimension - 1], [count + 1 for count in cells]
    strides = np.cumprod([1, *along[:-1]])
    offsets = basix.geometry(basix.CellType[cell]).astype(int) @ strides
    corners = (own_places(cells) @ strides)[:, None] + offsets
    element = basix.ufl.element("Lagrange", cell, 1, shape=(dimension,))
    points = np.column_stack([line[i] for line, i in zip(grid, own_places(along).T, strict=True)])
    return dolfinx.mesh.create_mesh(comm, corners, element, points, stay if comm.size > 1 else None)


def box_sides(grid: Sequence[Array], mesh: Any, exterior: Indices) -> dict[str, Indices]:
    """This rank's facets on each side."""
    centres = dolfinx.mesh.compute_midpoints(mesh, len(grid) - 1, exterior)
    return {
        name: exterior[np.abs(centres[:, axis] - end) < np.diff(line).min() / 4]
        for axis, line in enumerate(grid)
        for name, end in zip(SIDES[axis], line[[0, -1]], strict=True)
    }

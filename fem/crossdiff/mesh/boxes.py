"""Intervals, rectangles and boxes, of equal tensor cells."""

import math
from typing import Any

import basix.ufl
import numpy as np

from crossdiff.arrays import Indices
from crossdiff.case.case import SIDES, Domain
from crossdiff.mesh.reference_cells import TENSOR_CELLS
from crossdiff.runtime.internals import partitioner_result
from crossdiff.runtime.libraries import dolfinx


def box_mesh(domain: Domain, comm: Any) -> Any:
    """Each rank makes and keeps a run of cells in the order x, y, z: a slab of the box."""
    assert domain.cells is not None
    size, cells, dimension = domain.size, domain.cells, len(domain.size)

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
    points = own_places(along) / cells * size
    return dolfinx.mesh.create_mesh(comm, corners, element, points, stay if comm.size > 1 else None)


def box_sides(domain: Domain, mesh: Any, exterior: Indices) -> dict[str, Indices]:
    """This rank's facets on each side."""
    assert domain.cells is not None
    size, cells, dimension = domain.size, domain.cells, len(domain.size)
    centres = dolfinx.mesh.compute_midpoints(mesh, dimension - 1, exterior)
    return {
        name: exterior[np.abs(centres[:, axis] - end) < size[axis] / cells[axis] / 4]
        for axis in range(dimension)
        for name, end in zip(SIDES[axis], (0, size[axis]), strict=True)
    }

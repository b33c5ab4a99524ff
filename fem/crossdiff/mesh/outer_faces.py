"""The part of a mesh that can be seen from outside. Starts no MPI."""

import itertools

import basix
import numpy as np

from crossdiff.arrays import Indices
from crossdiff.mesh.reference_cells import DIMENSIONS, lagrange, subcells

_TRIANGLES = {
    "triangle": [(0, 1, 2)],
    "quadrilateral": [(0, 1, 2), (0, 2, 3)],
    "tetrahedron": list(itertools.combinations(range(4), 3)),
    "hexahedron": [
        (a, *rest)
        for a, b, c, d in [(0, 1, 2, 3), (4, 5, 6, 7)]
        + [(i, (i + 1) % 4, (i + 1) % 4 + 4, i + 4) for i in range(4)]
        for rest in ((b, c), (c, d))
    ],
}


def outer_triangles(cell: str, degree: int, cells: Indices) -> Indices:
    """The nodes of triangles that tile a surface, or the boundary of a volume. A curve has segments."""
    pieces = subcells(cell, degree)
    if cell != "interval":
        pieces = pieces[:, _TRIANGLES[cell]].reshape(-1, 3)
    if DIMENSIONS[cell] < 3:
        return np.asarray(cells[:, pieces].reshape(-1, pieces.shape[1]))
    corners = np.sort(cells[:, basix.topology(basix.CellType[cell])[2]], axis=2)
    faces = corners.reshape(-1, corners.shape[2])
    order = np.lexsort(faces.T)
    is_shared = np.pad((np.diff(faces[order], axis=0) == 0).all(axis=1), 1)
    owners, sides = np.divmod(order[~(is_shared[1:] | is_shared[:-1])], corners.shape[1])
    closures = lagrange(cell, degree).entity_closure_dofs[2]
    on_side = np.array([pieces[np.isin(pieces, nodes).all(axis=1)] for nodes in closures])
    return np.asarray(cells[owners[:, None, None], on_side[sides]].reshape(-1, 3))

"""Finds faults in a mesh that would spoil a solution without stopping the solver."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from crossdiff.arrays import Indices
from crossdiff.errors import InputError
from crossdiff.mesh.mesh_data import MeshData
from crossdiff.mesh.reference_cells import DIMENSIONS, lagrange, volume_factor

# A cell is flat if its volume is below this fraction of that of a cube on its longest edge.
_FLAT = 1e-10


def check_cells(data: MeshData, numbers: Indices) -> None:
    """Refuse a flat or folded cell; `numbers` are the cells' places in the file."""
    jacobians = data.jacobians(lagrange(data.cell, data.order, True).points)
    smallest = _FLAT * data.edge_lengths().max(axis=1) ** DIMENSIONS[data.cell]
    mean = jacobians.mean(axis=1, keepdims=True)
    if jacobians.shape[-1] == jacobians.shape[-2]:
        along = np.linalg.det(jacobians) * np.sign(np.linalg.det(mean))
    else:
        turned = np.linalg.det(jacobians @ np.swapaxes(mean, -1, -2))
        along = volume_factor(jacobians) * np.sign(turned)
    # A zero at one corner only, as at a straight angle of a quadrilateral, is refused as well:
    # Gauss-Lobatto quadrature has a point there.
    if (faulty := np.flatnonzero(along.min(axis=1) <= smallest)).size:
        centre = ", ".join(f"{x:.6g}" for x in data.points[data.cells[faulty[0]]].mean(axis=0))
        others = f" So are {faulty.size - 1} more." if faulty.size > 1 else ""
        raise InputError(
            f"{data.cell} {numbers[faulty[0]]} (counting from 0), at ({centre}), is degenerate: "
            f"flat, or folded over.{others} Mend the mesh."
        )


def count_pieces(data: MeshData) -> int:
    firsts = np.repeat(data.cells[:, 0], data.cells.shape[1])
    links = coo_array((np.ones(len(firsts)), (firsts, data.cells.ravel())), (len(data.points),) * 2)
    return int(connected_components(links, directed=False)[0])

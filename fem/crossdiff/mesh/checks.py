"""Finds faults in a mesh that would spoil a solution without stopping the solver."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from crossdiff.arrays import Indices
from crossdiff.errors import InputError
from crossdiff.mesh.mesh_data import MeshData
from crossdiff.mesh.reference_cells import DIMENSIONS, lagrange, volume_factor
from crossdiff.mesh.seams import side_names

# A cell is flat if its volume is below this fraction of that of a cube on its longest edge.
_FLAT = 1e-10


def check_cells(data: MeshData, numbers: Indices) -> None:
    """Refuse a flat or folded cell, or two that overlap; `numbers` are the cells' places in the file."""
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
    if data.order == 1 and data.cells.shape[1] == data.points.shape[1] + 1:
        _check_overlap(data, numbers)


def _check_overlap(data: MeshData, numbers: Indices) -> None:
    """Two simplices must lie on opposite sides of the facet that they share."""
    cells = np.sort(data.cells, axis=1)
    corners = cells.shape[1]
    signs = np.sign(np.linalg.det(data.points[cells[:, 1:]] - data.points[cells[:, :1]]))
    # The side of the facet opposite corner k alternates with k.
    sides = np.concatenate(
        [
            np.column_stack([np.delete(cells, k, axis=1), signs * (-1) ** k > 0])
            for k in range(corners)
        ]
    )
    order = np.lexsort(sides.T)
    if (twice := np.flatnonzero((np.diff(sides[order], axis=0) == 0).all(axis=1))).size:
        first, second = np.sort(numbers[order[twice[0] : twice[0] + 2] % len(cells)])
        facet = data.points[sides[order[twice[0]], :-1]]
        centre = ", ".join(f"{x:.6g}" for x in facet.mean(axis=0))
        fault = "is folded over" if first == second else f"overlaps cell {second}"
        raise InputError(f"cell {first} (counting from 0) {fault}, at ({centre}). Mend the mesh.")


def count_pieces(data: MeshData) -> int:
    firsts = np.repeat(data.cells[:, 0], data.cells.shape[1])
    ends = [np.array([firsts, data.cells.ravel()])]
    for number in range(len(data.links)):
        ends.append(np.array([data.boundaries[name][:, 0] for name in side_names(number)]))
    rows, columns = np.hstack(ends)
    links = coo_array((np.ones(len(rows)), (rows, columns)), (len(data.points),) * 2)
    return int(connected_components(links, directed=False)[0])

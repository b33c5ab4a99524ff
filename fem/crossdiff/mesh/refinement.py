"""Halves every cell of a mesh along its axes. The geometry and the named groups stay the same."""

import basix
import numpy as np

from crossdiff.mesh.mesh_data import MeshData, find_rows
from crossdiff.mesh.reference_cells import DIMENSIONS, VTK_CORNERS, basis, lagrange, subcells


def refined(data: MeshData) -> MeshData:
    kind, dimension = basix.CellType[data.cell], DIMENSIONS[data.cell]
    linear, shape = lagrange(data.cell, 1, True), lagrange(data.cell, data.order, True)
    corners = subcells(data.cell, 2)[:, VTK_CORNERS.get(data.cell, slice(None))]
    # The nodes of every child, in the parent's reference cell.
    places = basis(linear, shape.points)[0] @ lagrange(data.cell, 2, True).points[corners]
    children, nodes = places.shape[:2]
    places = places.reshape(-1, dimension)
    points = basis(shape, places)[0] @ data.points[data.cells]

    # A node is named by its weights of the parent's corners, on which neighbouring cells agree.
    weights = np.rint(64 * basis(linear, places)[0]).astype(np.int64)
    names = np.sort(np.where(weights > 0, data.cells[:, None, : linear.dim] * 65 + weights, -1))
    _, first, numbers = np.unique(
        names.reshape(-1, linear.dim), axis=0, return_index=True, return_inverse=True
    )
    points = points.reshape(-1, points.shape[-1])[first]
    finer = MeshData(
        points,
        numbers.reshape(-1, nodes),
        data.cell,
        data.order,
        warnings=data.warnings,
        links=data.links,
    )
    for name, cells in data.regions.items():
        finer.regions[name] = (cells[:, None] * children + np.arange(children)).ravel()

    facets = basix.topology(kind)[dimension - 1]
    involved = weights.reshape(children, nodes, -1)[:, facets].sum(axis=2) > 0
    of_children = finer.entities(dimension - 1).reshape(len(data.cells), children, len(facets), -1)
    for name, group in data.boundaries.items():
        parts = []
        for parent_facet in facets:
            in_group = find_rows(data.cells[:, parent_facet], group) >= 0
            lies_on_it = ~np.delete(involved, parent_facet, axis=2).any(axis=2)
            parts.append(of_children[in_group][:, lies_on_it].reshape(-1, group.shape[1]))
        finer.boundaries[name] = np.concatenate(parts)
    return finer

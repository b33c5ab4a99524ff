"""Refines a mesh where smaller cells are wanted. The geometry and the named groups stay the same.

DOLFINx bisects the straight-sided cells. It cannot coarsen, so each mesh is made from the first.
"""

from collections.abc import Sequence
from typing import Any

import basix.ufl
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.mesh_data import MeshData, find_rows
from crossdiff.mesh.reference_cells import DIMENSIONS, basis, lagrange, volume_factor
from crossdiff.mesh.refinement import refined
from crossdiff.mesh.seams import Link
from crossdiff.mesh.size_field import SizeField
from crossdiff.runtime.libraries import MPI, dolfinx

_MOST_LEVELS = 120
# A barycentric coordinate below this is zero.
_ON_FACET = 1e-13

type Ball = tuple[Array, float]
"""The centre and the radius of a disk or a sphere."""


def cell_sizes(corners: Array) -> Array:
    """The side of a cube whose simplex has the same measure; `corners` is (cells, corners, axes)."""
    return np.asarray(
        volume_factor(corners[:, 1:] - corners[:, :1]) ** (1 / (corners.shape[1] - 1))
    )


def cube_volumes(data: MeshData) -> Array:
    """Each cell's size to the power of its dimension."""
    middle = lagrange(data.cell, 1).points.mean(axis=0, keepdims=True)
    return np.asarray(volume_factor(data.jacobians(middle))[:, 0])


def can_refine_locally(data: MeshData) -> bool:
    """Two joined faces of tetrahedra might be bisected in different ways."""
    simplices = data.cell in ("interval", "triangle", *["tetrahedron"] * (not data.links))
    return simplices and int(data.facets()[1].max()) <= 2


def refined_to(
    data: MeshData, field: SizeField, most_cells: float, ball: Ball | None
) -> MeshData | None:
    """None if that takes too many cells. Points between those on the `ball` are put there too."""
    dimension = DIMENSIONS[data.cell]
    used, cells = np.unique(data.cells[:, : dimension + 1], return_inverse=True)
    element = basix.ufl.element("Lagrange", data.cell, 1, shape=(data.points.shape[1],))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, data.points[used])
    roots = np.array(mesh.topology.original_cell_index)
    for _ in range(_MOST_LEVELS):
        points, cells = mesh.geometry.x[:, : data.points.shape[1]], mesh.geometry.dofmaps[0]
        corners = points[cells]
        sizes = cell_sizes(corners)
        (large,) = np.nonzero(sizes > field(corners.mean(axis=1), sizes / 2) * (1 + 1e-6))
        if len(cells) + len(large) > most_cells:
            return None
        edges = _longest_edges(mesh, corners, large)
        if data.links and dimension == 2:
            edges = np.union1d(edges, _split_opposite(mesh, points, data.links))
        if not len(edges):
            break
        mesh, parents, _ = dolfinx.mesh.refine(mesh, edges, None)
        roots = roots[parents[mesh.topology.original_cell_index]]
    return _within(data, MeshData(np.array(points), cells.astype(np.int64), data.cell), roots, ball)


def refined_evenly(data: MeshData, field: SizeField, most_cells: float) -> MeshData | None:
    """For a mesh that cannot be refined in places. None if that takes too many cells."""
    while len(data.cells) <= most_cells:
        sizes = cube_volumes(data) ** (1 / DIMENSIONS[data.cell])
        if (sizes <= field(data.points[data.cells].mean(axis=1), sizes / 2) * 1.01).all():
            return data
        data = refined(data)
    return None


def _longest_edges(mesh: Any, corners: Array, chosen: Indices) -> Indices:
    dimension = mesh.topology.dim
    if dimension == 1:
        return chosen.astype(np.int32)
    mesh.topology.create_connectivity(dimension, 1)
    edges = mesh.topology.connectivity(dimension, 1).array.reshape(len(corners), -1)[chosen]
    ends = corners[chosen][:, basix.topology(mesh.basix_cell())[1]]
    lengths = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    return np.unique(edges[np.arange(len(chosen)), lengths.argmax(axis=1)]).astype(np.int32)


def _split_opposite(mesh: Any, points: Array, links: Sequence[Link]) -> Indices:
    """The edges on a seam whose twins on its other side have been bisected."""
    from scipy.spatial import KDTree

    mesh.topology.create_connectivity(1, 2)
    edges = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    ends = points[dolfinx.mesh.entities_to_geometry(mesh, 1, edges)]
    vertices = ends.reshape(-1, points.shape[1])
    images = [each(vertices) for link in links for each in (link, link.inverse)]
    gaps = KDTree(np.vstack(images)).query(ends.mean(axis=1))[0]
    return np.asarray(edges[gaps < 0.01 * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)])


def _within(first: MeshData, straight: MeshData, roots: Indices, ball: Ball | None) -> MeshData:
    """The straight cells, each within its root among those of `first`, with their curves and groups."""
    dimension, cells = DIMENSIONS[first.cell], straight.cells
    points = straight.points
    if first.order == 2:
        pairs = np.sort(straight.entities(1), axis=2).reshape(-1, 2)
        edges, numbers = np.unique(pairs, axis=0, return_inverse=True)
        cells = np.hstack([cells, len(points) + numbers.reshape(len(cells), -1)])
        points = np.vstack([points, points[edges].mean(axis=1)])
    outer = first.points[first.cells[:, : dimension + 1]]
    places = (points[cells] - outer[roots, :1]) @ np.linalg.pinv(outer[:, 1:] - outer[:, :1])[roots]
    weights = np.concatenate([1 - places.sum(axis=2, keepdims=True), places], axis=2)
    if first.order == 2:
        shapes = basis(lagrange(first.cell, 2, True), places.reshape(-1, dimension))[0]
        points[cells] = shapes.reshape(*cells.shape, -1) @ first.points[first.cells[roots]]
    # Round-off in the weights grows as a cell is small against its distance from the origin.
    absent = np.abs(weights) < _ON_FACET * (1 + np.abs(outer).max() / cell_sizes(outer).min())
    if ball is not None:
        centre, radius = ball
        gaps = np.abs(np.linalg.norm(outer - centre, axis=2) - radius)
        is_round = gaps <= 1e-12 * (radius + np.abs(centre).max())
        on_it = cells[(absent | is_round[roots, None]).all(axis=2)]
        spokes = points[on_it] - centre
        points[on_it] = centre + spokes * (radius / np.linalg.norm(spokes, axis=1, keepdims=True))
    finer = MeshData(
        points, cells, first.cell, first.order, warnings=first.warnings, links=first.links
    )
    for name, members in first.regions.items():
        finer.regions[name] = np.flatnonzero(np.isin(roots, members))
    facets = basix.topology(basix.CellType[first.cell])[dimension - 1]
    for name, group in first.boundaries.items():
        parts = []
        for facet in facets:
            (opposite,) = set(range(dimension + 1)) - set(facet)
            in_group = (find_rows(first.cells[:, facet], group) >= 0)[roots]
            parts.append(
                cells[:, facets][absent[:, facets, opposite].all(axis=2) & in_group[:, None]]
            )
        finer.boundaries[name] = np.concatenate(parts)
    return finer

"""The built-in disk and sphere: nearly equal triangles with second-order geometry."""

import itertools
import math

import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.mesh_data import MeshData


def disk(radius: float, cells: int) -> MeshData:
    """Centred at the origin, with about `cells` cells along a diameter."""
    rings = math.ceil(cells / 2)
    turns = [k * np.exp(2j * np.pi * np.arange(6 * k) / (6 * k)) for k in range(1, rings + 1)]
    plane = np.concatenate([[0], *turns]) / rings
    points = np.column_stack([plane.real, plane.imag])
    return _curved(points, Delaunay(points).simplices, radius)


def sphere(radius: float, cells: int) -> MeshData:
    """The surface, from a divided icosahedron; an edge is about 1/`cells` of a diameter."""
    golden = (1 + math.sqrt(5)) / 2
    corners = np.array(
        [np.roll([0, a, b * golden], k) for a in (-1, 1) for b in (-1, 1) for k in range(3)]
    )
    parts = math.ceil(0.6 * cells)
    weights = np.array(
        [(i, j, parts - i - j) for i, j in itertools.product(range(parts + 1), repeat=2)]
    )
    weights = weights[weights[:, 2] >= 0]
    # Whole-number weights of the twelve corners name a point exactly, whichever face it is on.
    named = np.concatenate(
        [weights @ np.eye(12, dtype=int)[f] for f in ConvexHull(corners).simplices]
    )
    points = np.unique(named, axis=0) @ corners
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return _curved(points, ConvexHull(points).simplices, radius)


def _curved(points: Array, triangles: Indices, radius: float) -> MeshData:
    """Add the edges' midpoints, on the unit circle or sphere where both ends are."""
    edges = np.sort(MeshData(points, triangles, "triangle").entities(1), axis=2).reshape(-1, 2)
    edges, numbers = np.unique(edges, axis=0, return_inverse=True)
    middles = points[edges].mean(axis=1)
    outer = np.isclose(np.linalg.norm(points[edges], axis=2), 1, rtol=1e-12).all(axis=1)
    middles[outer] /= np.linalg.norm(middles[outer], axis=1, keepdims=True)
    cells = np.hstack([triangles, len(points) + numbers.reshape(-1, 3)])
    return MeshData(radius * np.vstack([points, middles]), cells, "triangle", order=2)

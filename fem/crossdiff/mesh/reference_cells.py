"""Reference cells: elements, and their division into first-order pieces. Starts no MPI."""

import itertools
from functools import cache
from typing import Any

import basix
import numpy as np

from crossdiff.arrays import Array, Indices

DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}
TENSOR_CELLS = ("interval", "quadrilateral", "hexahedron")
# Basix numbers corners like binary digits; VTK and meshio go round each face.
VTK_CORNERS = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


@cache
def lagrange(cell: str, degree: int, equispaced: bool = False) -> Any:
    """The element whose nodes are Gauss-Lobatto points, or evenly spaced ones."""
    variant = basix.LagrangeVariant.equispaced if equispaced else basix.LagrangeVariant.gll_warped
    return basix.create_element(basix.ElementFamily.P, basix.CellType[cell], degree, variant)


def basis(element: Any, points: Array) -> Array:
    """[0] holds the values at `points` and [1:] the derivatives; each is (points, nodes)."""
    return np.asarray(element.tabulate(1, np.ascontiguousarray(points))[..., 0])


def volume_factor(jacobians: Array) -> Array:
    """The local scale of volume; `jacobians` is (..., reference axes, axes of space)."""
    square = jacobians.shape[-1] == jacobians.shape[-2]
    matrix = jacobians if square else jacobians @ np.swapaxes(jacobians, -1, -2)
    return np.asarray(np.abs(np.linalg.det(matrix)) ** (1 if square else 0.5))


@cache
def subcells(cell: str, degree: int) -> Indices:
    """First-order cells that tile the element, as its node numbers in VTK's order."""
    if cell == "point":
        return np.zeros((1, 1), dtype=int)
    dimension = DIMENSIONS[cell]
    lattice = np.rint(lagrange(cell, degree, True).points * degree).astype(int)
    origins = np.array(list(itertools.product(range(degree), repeat=dimension)))
    if cell in TENSOR_CELLS:
        corners = basix.geometry(basix.CellType[cell]).astype(int)
        pieces = origins[:, None] + corners[VTK_CORNERS.get(cell, [0, 1])]
    else:
        # Kuhn's division: in the running sums of the coordinates, each simplex is a staircase.
        steps = np.eye(dimension + 1, dimension, -1, dtype=int)
        stairs = [steps.cumsum(0)[:, order] for order in itertools.permutations(range(dimension))]
        pieces = np.diff(np.concatenate([origins[:, None] + s for s in stairs]), prepend=0)
        pieces = pieces[(pieces >= 0).all(axis=(1, 2))]
        inverted = np.linalg.det(pieces[:, 1:] - pieces[:, :1]) < 0
        pieces[inverted, :2] = pieces[inverted, 1::-1]
    number = {tuple(point): index for index, point in enumerate(lattice)}
    return np.array([[number[tuple(point)] for point in piece] for piece in pieces])

"""The error that each cell makes in holding a field, from the field alone.

Elements of degree p miss the term of degree p + 1. Its derivative is the rate at which the p-th one
changes from cell to cell, so the error is about C hᵖ⁺¹ |D^(p+1) u|, with the C of interpolation.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import lagrange

# For each degree, the measured ratio of the true error to what the constant of a line gives.
_FACTORS = {
    "interval": (1, 1, 1, 1),
    "triangle": (2.2, 1.5, 1.5, 1.5),
    "tetrahedron": (2.2, 2.1, 1.9, 1.7),
    **dict.fromkeys(("quadrilateral", "hexahedron"), (1, 0.9, 0.65, 0.5)),
}
_CORNER, _TAIL = 0.4, 1.6


@dataclass(frozen=True)
class CellErrors:
    """Root mean squares, of shape (cells, directions, columns). A box has a direction for each axis."""

    values: Array
    slopes: Array
    """Of the field itself."""


@cache
def _line_constants(degree: int) -> tuple[float, float]:
    """On (0, 1) with u^(p+1) = 1: the norm of the error, and that of its slope over it."""
    error = np.polynomial.Polynomial.fromroots(lagrange("interval", degree).points[:, 0])
    size, slope = (math.sqrt((e**2).integ()(1.0)) for e in (error, error.deriv()))
    return size / math.factorial(degree + 1), slope / size


def slope_factor(degree: int) -> float:
    """The error's slope is about this times the error over the cell's size."""
    return _line_constants(degree)[1]


@cache
def _line_functionals(degree: int) -> Array:
    """Take the values along a line to the slope's orthonormal coefficients, its ends, and u^(p)."""
    nodes = np.sort(lagrange("interval", degree).points[:, 0])
    legendre = np.polynomial.legendre
    slope = 2 * legendre.legder(np.linalg.inv(legendre.legvander(2 * nodes - 1, degree)))
    top = math.factorial(degree) * np.linalg.inv(np.vander(nodes))[0]
    ends = legendre.legvander([-1, 1], degree - 1) @ slope
    return np.vstack([slope / np.sqrt(2 * np.arange(degree) + 1)[:, None], ends, top])


def _slow_tail(degree: int, top: Array, whole: Array) -> Array:
    """At a corner or a jump the coefficients hardly decay, and the error is nearly the last one.

    `top` is the last orthonormal coefficient of the slope on the unit cell, and `whole` its norm.
    """
    if degree < 3:
        return 0 * top
    decay = np.minimum(top / (whole + 1e-300), 1) ** (2 / (degree - 1))
    return np.asarray(_TAIL * decay * top / (2 * math.sqrt(4 * degree**2 - 1)))


class _AlongAxes:
    """For a box: along each line of nodes."""

    def __init__(self, space: Space, has_no_corners: bool) -> None:
        self.space, count = space, space.degree + 1
        # A lumped node can swallow a whole layer. All that shows of it, or of the wiggles that
        # drift makes at degree 2, is a corner at the end of a cell.
        self.corner = (
            has_no_corners * _CORNER / math.sqrt(space.degree * count) / slope_factor(space.degree)
        )
        lattice = np.lexsort(lagrange(space.cell, space.degree).points.T[::-1].round(9))
        nodes = space.cell_nodes[:, lattice].reshape(-1, *[count] * space.dimension)
        self.lines, self.weights = [], []
        for axis in range(space.dimension):
            # (nodes along a line, lines of a cell, cells)
            lines = np.moveaxis(nodes, (axis + 1, 0), (0, -1))
            lines = np.ascontiguousarray(lines.reshape(count, count ** (space.dimension - 1), -1))
            marks = np.zeros((2, *lines.shape[1:], 3))
            marks[0, ..., 0] = marks[1, ..., 1] = 1
            marks[..., 2] = space.geometry.sizes[:, axis]
            behind, before, widths = np.moveaxis(
                space.summed(lines[[0, -1]], marks)[lines[[0, -1]]], -1, 0
            )
            # The difference across a face, over the distance between the centres; zero at a wall.
            self.weights.append((behind * before > 0) * 2 / widths * [[[1]], [[-1]]])
            self.lines.append(lines)

    def __call__(self, values: Array) -> CellErrors:
        space, degree = self.space, self.space.degree
        errors, slopes = np.empty((2, len(space.cell_nodes), space.dimension, values.shape[1]))
        for axis, (lines, weights) in enumerate(zip(self.lines, self.weights, strict=True)):
            size, along = space.geometry.sizes[:, axis, None], values.take(lines, axis=0)
            parts = np.tensordot(_line_functionals(degree), along - along[0], 1)
            slopes[:, axis] = (
                np.sqrt(np.square(parts[:-3]).sum(axis=(0, 1)) / lines.shape[1]) / size
            )
            if len(space.grid[axis]) > 2:
                ends = lines[[0, -1]]
                tops = weights[..., None] * parts[-1] / size**degree
                sides = np.sign(weights[..., None]) * parts[-3:-1] / size
                jumps = space.summed(ends, np.concatenate([tops, sides], axis=-1)).take(
                    ends, axis=0
                )
                sums = (
                    np.square(jumps).sum(axis=(0, 1))
                    / np.count_nonzero(weights, axis=(0, 1))[:, None]
                )
                tops, sides = np.split(sums, 2, axis=1)
                corner = self.corner / _line_constants(degree)[0]
                squares = np.maximum(tops * size ** (2 * degree + 2), sides * (corner * size) ** 2)
            else:  # with no neighbour, the next term is taken to be like the last
                squares = np.square(parts[-1]).mean(axis=0)
            top = np.sqrt(np.square(parts[-4]).mean(axis=0))
            errors[:, axis] = np.maximum(
                _line_constants(degree)[0] * np.sqrt(squares),
                _slow_tail(degree, top, slopes[:, axis] * size),
            )
        return CellErrors(errors, slopes)


def _directions(axes: int, degree: int) -> Array:
    """Enough to tell all the p-th derivatives, spread evenly over a half circle or a half sphere."""
    count = {1: 1, 2: degree + 1, 3: (degree + 1) * (degree + 2) // 2 + 2}[axes]
    k = np.arange(count)
    height = (k + 0.5) / count if axes == 3 else 0 * k
    angle = k * np.pi * (3 - math.sqrt(5) if axes == 3 else 1 / count)
    ring = np.sqrt(1 - height**2)
    return np.array([ring * np.cos(angle), ring * np.sin(angle), height], float)[:axes].T


class _AroundVertices:
    """For any mesh: each cell's p-th derivatives against their means at its vertices."""

    def __init__(self, space: Space) -> None:
        self.space, geometry, degree = space, space.geometry, space.degree
        patch = space.patch()
        powers = np.array(
            [
                p
                for p in itertools.product(range(degree + 1), repeat=space.dimension)
                if sum(p) <= degree
            ]
        )
        top = powers.sum(axis=1) == degree
        inverses, directions = geometry.inverse_frames, _directions(space.axes, degree)
        along = math.factorial(degree) * ((directions @ inverses)[:, :, None] ** powers[top]).prod(
            axis=-1
        )

        def fit(places: Array) -> Array:
            return np.linalg.pinv((places[..., None, :] ** powers).prod(axis=-1))[..., top, :]

        reference = lagrange(space.cell, degree).points
        reference = reference - reference[: geometry.corners.shape[1]].mean(axis=0)
        self.derivatives = np.tensordot(along, fit(reference), 1)
        places = (patch.points[patch.cells] - geometry.centres[:, None]) @ inverses
        (bent,) = np.nonzero(np.abs(places - reference).max(axis=(1, 2), initial=0) > 1e-6)
        self.derivatives[bent] = along[bent] @ fit(places[bent])
        self.widths = np.ptp(geometry.vertices @ directions.T, axis=1) ** degree
        self.top_scale = abs(_line_functionals(degree)[-4, -1] / _line_functionals(degree)[-1, -1])
        # A large cell must not lend its error to a small neighbour.
        weights = np.broadcast_to(
            1 / geometry.sizes[:, None] ** degree, (*geometry.corners.shape, 1)
        )
        sums = space.summed(geometry.corners, np.concatenate([weights, 0 * weights + 1], axis=2))[
            geometry.corners
        ]
        self.shares, self.shared = weights / sums[..., :1], sums[..., 1:] > 1
        # Across a seam that turns, the directions are others, so its cells are not compared.
        for seam in space.named.seams:
            if not seam.link.is_translation:
                marks = np.zeros((space.owned, 1))
                marks[space.nodes_on(seam.near)] = 1
                self.shared &= space.with_ghosts(marks)[geometry.corners] == 0

    def __call__(self, values: Array) -> CellErrors:
        space, corners = self.space, self.space.geometry.corners
        errors, slopes = np.empty((2, len(corners), 1, values.shape[1]))
        factor = 2 * _line_constants(space.degree)[0] * _FACTORS[space.cell][space.degree - 1]
        counts = self.shared.sum(axis=(1, 2))
        for column, field in enumerate(values.T):
            nodal = field[space.cell_nodes]
            nodal = nodal - nodal[:, :1]
            own = np.einsum("cdn,cn->cd", self.derivatives, nodal)
            means = space.summed(corners, self.shares * own[:, None])[corners]
            gaps = np.square((means - own[:, None]) * self.shared).sum(axis=1)
            gaps = np.where(counts[:, None] > 0, gaps / np.maximum(counts, 1)[:, None], own**2 / 4)
            errors[:, 0, column] = factor * np.sqrt((gaps * self.widths**2).mean(axis=1))
            top = np.sqrt(np.square(own * self.widths).mean(axis=1)) * self.top_scale
            tail = _slow_tail(space.degree, top, np.ptp(nodal.T.copy(), axis=0) + top)
            errors[:, 0, column] = np.maximum(errors[:, 0, column], tail)
            gradient = np.einsum("can,cn->ac", space.geometry.gradient, nodal)
            slopes[:, 0, column] = np.linalg.norm(gradient, axis=0)
        return CellErrors(errors, slopes)


def cell_estimator(space: Space, has_no_corners: bool) -> Callable[[Array], CellErrors]:
    """A function of the values at the owned and the ghost nodes."""
    return _AlongAxes(space, has_no_corners) if space.grid else _AroundVertices(space)

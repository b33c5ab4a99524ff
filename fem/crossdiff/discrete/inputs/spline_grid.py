"""A uniform grid of B-splines over a mesh, and the sparse maps between the two."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import basix
import numpy as np
from scipy import sparse

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.inputs.banded import Banded
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import basis, lagrange, volume_factor

type Ends = Literal["open", "wrap", "mirror"]

# A cell gets this many more quadrature points along an axis for each step of the grid that it spans.
_POINTS_A_STEP = 1.3
_CHUNK = 2_000_000


@dataclass(frozen=True)
class Axis:
    """`steps` cover the `length`. The splines have an even `order`, and their centres lie midway."""

    low: float
    length: float
    steps: int
    ends: Ends
    order: int

    @property
    def step(self) -> float:
        return self.length / self.steps

    @property
    def count(self) -> int:
        return self.steps + self.order * (self.ends == "open")

    def splines(self, x: Array) -> tuple[Indices, Array]:
        """(points, order): the numbers and the values of the splines that are not zero."""
        whole, part = np.divmod((x - self.low) / self.step + 0.5, 1)
        values = [np.ones(len(x))]
        for n in range(1, self.order):  # de Boor's recurrence
            pairs = enumerate(zip([0, *values], [*values, 0], strict=True))
            values = [((part + n - j) * a + (j + 1 - part) * b) / n for j, (a, b) in pairs]
        numbers: Any = whole.astype(np.int32)[:, None] + np.arange(self.order, dtype=np.int32)
        if self.ends == "open":  # a curved cell may bulge past its nodes
            numbers = numbers.clip(0, self.count - 1)
        elif self.ends == "wrap":
            numbers = (numbers - self.order // 2) % self.steps
        else:
            numbers = (numbers - self.order // 2) % (2 * self.steps)
            numbers = np.minimum(numbers, 2 * self.steps - 1 - numbers)
        return numbers, np.column_stack(values)


def _rows(columns: Indices, values: Array, width: int) -> Any:
    starts = np.arange(len(values) + 1, dtype=np.int32 if values.size < 2**31 else int)
    entries = values.ravel(), columns.ravel(), starts * values.shape[1]
    return sparse.csr_array(entries, (len(values), width))


def _splines_at(axes: Sequence[Axis], points: Array) -> Any:
    """(points, grid)."""
    numbers, values = axes[0].splines(points[:, 0])
    for axis, x in zip(axes[1:], points.T[1:], strict=False):
        (own, factors), shape = axis.splines(x), (len(x), numbers.shape[1] * axis.order)
        numbers = (numbers[..., None] * axis.count + own[:, None]).reshape(shape)
        values = (values[..., None] * factors[:, None]).reshape(shape)
    return _rows(numbers, values, math.prod(axis.count for axis in axes))


class MeshMaps:
    """`spread` takes owned nodal values to this rank's share of the means ∫ B f / ∫ B.

    `gather` takes the coefficients of the splines to the values at the owned nodes. If `transposed`,
    each is the transpose of the other's usual map.
    """

    def __init__(self, space: Space, axes: Sequence[Axis]) -> None:
        self._shape, self._halo = tuple(axis.count for axis in axes), space.halo(1)
        self._values = _splines_at(axes, space.points[: space.owned])
        parts = [part.tocoo() for part in _cell_moments(space, axes)]
        self._moments = sparse.csr_array((len(space.points), math.prod(self._shape)))
        if parts:
            rows, columns, entries = (
                np.concatenate([getattr(part, name) for part in parts])
                for name in ("row", "col", "data")
            )
            parts.clear()
            entries /= math.prod(axis.step for axis in axes)
            self._moments = sparse.csr_array((entries, (rows, columns)), self._moments.shape)

    def spread(self, values: Array, transposed: bool) -> Array:
        if transposed:
            return np.asarray(values @ self._values).reshape(self._shape)
        self._halo.owned[:, 0] = values
        self._halo.update()
        return np.asarray(self._halo.array[:, 0] @ self._moments).reshape(self._shape)

    def gather(self, grid: Array, transposed: bool) -> Array:
        if not transposed:
            return np.asarray(self._values @ grid.ravel())
        self._halo.array[:, 0] = self._moments @ grid.ravel()
        self._halo.collect()
        return self._halo.owned[:, 0].copy()


def _cell_moments(space: Space, axes: Sequence[Axis]) -> Iterator[Any]:
    """(nodes, grid): ∫ φ B over some cells at a time."""
    patch, element = space.patch(), lagrange(space.cell, space.degree)
    spans = (np.ptp(space.geometry.vertices, axis=1) / [axis.step for axis in axes]).max(axis=1)
    counts = np.ceil(space.degree / 2 + 1 + _POINTS_A_STEP * spans).astype(int)
    for count in np.unique(counts):
        places, weights = basix.make_quadrature(basix.CellType[space.cell], 2 * count - 1)
        table, (chosen,) = basis(element, places), np.nonzero(counts == count)
        size = _CHUNK // (len(places) * axes[0].order ** len(axes)) + 1
        for cells in np.split(chosen, range(size, len(chosen), size)):
            mapped = table[:, None] @ patch.points[patch.cells[cells]]
            volumes = volume_factor(np.moveaxis(mapped[1:], 0, 2)) * weights
            tested = (volumes[..., None] * table[0]).reshape(volumes.size, -1)
            nodes = space.cell_nodes[cells].repeat(len(places), axis=0)
            tests = _rows(nodes, tested, len(space.points)).T.tocsr()
            yield tests @ _splines_at(axes, mapped[0].reshape(-1, space.axes))


class BoxMaps:
    """As `MeshMaps`, with exact integrals and one axis at a time."""

    def __init__(self, space: Space, axes: Sequence[Axis]) -> None:
        lines, places = space.node_lines()
        used, numbers = zip(*(np.unique(p, return_inverse=True) for p in places), strict=True)
        shape = tuple(map(len, used))
        self._places = np.ravel_multi_index(numbers, np.maximum(shape, 1))
        values = [
            _splines_at([axis], line[own, None])
            for axis, line, own in zip(axes, lines, used, strict=True)
        ]
        moments = [
            _line_moments(axis, vertices, space.degree)[own]
            for axis, vertices, own in zip(axes, space.grid, used, strict=True)
        ]
        to_grid = [[part.T for part in parts] for parts in (moments, values)]
        self._to_grid, self._to_nodes = (
            {
                (np.dtype(real), transposed): [Banded(part, real) for part in both[transposed]]
                for real in (np.float32, np.float64)
                for transposed in (False, True)
            }
            for both in (to_grid, (values, moments))
        )
        self._nodes = np.full(shape, space.owned)
        self._nodes[numbers] = np.arange(space.owned)

    def spread(self, values: Array, transposed: bool) -> Array:
        """In the precision of the `values`."""
        padded = (
            np.append(values, values.dtype.type(0)) if len(values) < self._nodes.size else values
        )
        found = padded.take(self._nodes, mode="wrap")  # which spares the check of each index
        for axis, matrix in enumerate(self._to_grid[values.dtype, transposed]):
            found = matrix.along(axis, found)
        return found

    def gather(self, grid: Array, transposed: bool) -> Array:
        for axis, matrix in reversed(list(enumerate(self._to_nodes[grid.dtype, transposed]))):
            grid = matrix.along(axis, grid)
        return grid.take(self._places, mode="wrap")


def _line_moments(axis: Axis, vertices: Array, degree: int) -> Any:
    """(nodes, grid): ∫ φ B / ∫ B, by Gauss's rule between all vertices and knots."""
    cuts = np.union1d(vertices, axis.low + (np.arange(axis.steps) + 0.5) * axis.step)
    places, weights = np.polynomial.legendre.leggauss((degree + axis.order + 1) // 2)
    halves, element = np.diff(cuts)[:, None] / 2, lagrange("interval", degree)
    x = (cuts[:-1, None] + halves * (1 + places)).ravel()
    cells = (np.searchsorted(vertices, cuts[:-1], side="right") - 1).repeat(len(places))
    within = (x - vertices[cells]) / np.diff(vertices)[cells]
    tested = basis(element, within[:, None])[0] * (halves * weights).reshape(-1, 1) / axis.step
    count = (len(vertices) - 1) * degree + (axis.ends != "wrap")
    nodes = (cells[:, None] * degree + element.points[:, 0].argsort().argsort()) % count
    return (_rows(nodes, tested, count).T @ _splines_at([axis], x[:, None])).tocsr()

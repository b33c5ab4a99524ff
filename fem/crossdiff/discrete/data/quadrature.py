"""Quadrature on cells or boundary facets, which divides those where the data are narrow or jump."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import TENSOR_CELLS, basis, lagrange, volume_factor
from crossdiff.model.features import WAVES, is_rough, primitives
from crossdiff.model.intervals import Enclosure, magnitude
from crossdiff.model.symbols import SPACE
from crossdiff.runtime.libraries import MPI

_POINTS_AT_ONCE = 200_000
# By dimension: the most points that all pieces may have, the parts of a piece along an axis, and the
# most divisions.
_MOST_POINTS = {1: 300_000, 2: 300_000, 3: 1_000_000}
_PARTS, _DIVISIONS = {1: 8, 2: 2, 3: 2}, {1: 12, 2: 26, 3: 26}


@dataclass(frozen=True)
class Batch:
    """Rows are parts of the `cells`. `values` holds the basis: for all rows at once, or for each."""

    cells: Indices
    values: Array
    points: Array
    weights: Array

    def interpolate(self, nodal: Array) -> Array:
        """From (rows, nodes, columns) to (rows, points, columns)."""
        return np.asarray(self.values @ nodal)

    def moments(self, field: Array) -> Array:
        """From (rows, points, columns) to ∫ field φ, as (rows, nodes, columns)."""
        return np.asarray(self.values.swapaxes(-1, -2) @ (self.weights[..., None] * field))


@dataclass(frozen=True)
class _Pieces:
    """Boxes within the unit cubes that stand for some cells or facets."""

    owners: Indices
    low: Array
    width: Array

    def __getitem__(self, chosen: Any) -> "_Pieces":
        return _Pieces(self.owners[chosen], self.low[chosen], self.width[chosen])

    def divided(self, along: Any, parts: int) -> "_Pieces":
        pieces = self
        for axis in range(self.low.shape[1]):
            counts = np.where(along[:, axis], parts, 1)
            rows = np.repeat(np.arange(len(counts)), counts)
            pieces, along = pieces[rows], along[rows]
            pieces.width[:, axis] /= counts[rows]
            numbers = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
            pieces.low[:, axis] += numbers * pieces.width[:, axis]
        return pieces


class Quadrature:
    """Over this rank's cells, or over `facets`."""

    def __init__(self, space: Space, facets: Indices | None = None) -> None:
        self.space, self.on_facets = space, facets is not None
        self.dimension = space.dimension - self.on_facets
        self._order = space.mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        self._corners, self._x = space.mesh.geometry.dofmaps[0], space.mesh.geometry.x
        self._affine = space.domain.is_box or (self._order == 1 and not space.is_tensor)
        kind = basix.CellType[space.cell]
        vertices = basix.geometry(kind)[basix.topology(kind)[self.dimension]]
        along = [1, 2, 4] if space.is_tensor else [1, 2, 3]
        self._origins = vertices[:, 0]
        self._edges = vertices[:, along[: self.dimension]] - vertices[:, :1]
        self.cells: Indices = np.arange(len(space.cell_nodes))
        self._sides: Indices = np.zeros(len(self.cells), int)
        if facets is not None:
            self.cells, self._sides = space.cells_at(facets)
        self.is_divided = np.zeros(len(self.cells), bool)
        self._pieces = self._whole()[:0]

    def _whole(self) -> _Pieces:
        shape = len(self.cells), self.dimension
        return _Pieces(np.arange(shape[0]), np.zeros(shape), np.ones(shape))

    def divided_for(
        self,
        expressions: Iterable[sympy.Expr],
        known: Mapping[sympy.Expr, float],
        effort: float = 1,
    ) -> "Quadrature":
        """Waves are left to a higher rule, as they cannot hide between its points."""
        space, axes = self.space, SPACE[: self.space.axes]
        parts = [p for p in primitives(expressions, axes, known) if not isinstance(p, WAVES)]
        if not parts:
            return self
        fixed = {name: (value, value) for name, value in known.items()}
        cube = np.array(list(itertools.product((0, 1), repeat=self.dimension)))
        most = effort * _MOST_POINTS[self.dimension] / (space.degree + 3) ** self.dimension
        pieces, done, peaks = self._whole(), [], np.zeros(len(parts))
        result = copy.copy(self)
        for level in range(_DIVISIONS[self.dimension]):
            corners = self._mapped(pieces, cube, 0)[2]
            low, high = corners.min(axis=1).T, corners.max(axis=1).T
            bounds = Enclosure(fixed | dict(zip(axes, zip(low, high, strict=True), strict=False)))
            rough = np.zeros(pieces.low.shape, bool)
            least = [magnitude(*bounds(part))[0] for part in parts]
            peaks = np.maximum(peaks, [np.max(x, where=np.isfinite(x), initial=0) for x in least])
            space.comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
            for part, peak in zip(parts, peaks, strict=True):
                found = is_rough(part, bounds, peak)[:, None]
                if space.grid:
                    along = self._edges[self._sides[pieces.owners]] @ [part.has(x) for x in axes]
                    found = found & (along > 0)
                rough |= found
            chosen = rough.any(axis=1)
            if level == 0:
                result.is_divided = chosen
            finer = pieces[chosen].divided(rough[chosen], _PARTS[self.dimension])
            done.append(pieces[~chosen] if level else pieces[:0])
            counts = np.array([len(finer.owners), sum(len(each.owners) for each in done)])
            space.comm.Allreduce(MPI.IN_PLACE, counts)
            if counts[0] == 0 or counts.sum() > most:
                pieces = pieces[chosen if level else slice(0)]
                break
            pieces = finer
        every = [(each.owners, each.low, each.width) for each in (*done, pieces)]
        result._pieces = _Pieces(*map(np.concatenate, zip(*every, strict=True)))
        return result

    def _mapped(self, pieces: _Pieces, cube: Array, order: int) -> tuple[Array, Array, Array]:
        """Points of the unit cube in each piece: in the reference cell, their scale, and in space."""
        places = pieces.low[:, None] + pieces.width[:, None] * cube
        scale = np.ones(places.shape[:2]) * pieces.width.prod(axis=1)[:, None]
        if not self.space.is_tensor:  # Duffy's map of the cube onto the simplex
            for axis in range(1, self.dimension):
                rest = 1 - places[..., :axis].sum(axis=-1)
                places[..., axis] *= rest
                scale *= rest
        sides = self._sides[pieces.owners]
        reference = self._origins[sides, None] + places @ self._edges[sides]
        shape = lagrange(self.space.cell, self._order, True)
        table = shape.tabulate(order, reference.reshape(-1, self.space.dimension))
        table = table.reshape(len(table), *reference.shape[:2], shape.dim)
        mapped = table @ self._x[self._corners[self.cells[pieces.owners]]]
        if order:
            slopes = np.moveaxis(mapped[1:, :, : 1 if self._affine else None], 0, 2)
            scale *= volume_factor(self._edges[sides, None] @ slopes)
        return reference, scale, mapped[0]

    def batches(self, along: int) -> Iterator[Batch]:
        """Gauss rules, with `along` points an axis on what is not divided."""
        whole = np.ones(len(self.cells), bool)
        whole[self._pieces.owners] = False
        if self.on_facets:
            yield from self._on_pieces(self._whole()[whole], along)
        else:
            yield from self._on_cells(self.cells[whole], along)
        yield from self._on_pieces(self._pieces, self.space.degree + 3)

    def _on_cells(self, cells: Indices, along: int) -> Iterator[Batch]:
        space = self.space
        points, weights = basix.make_quadrature(basix.CellType[space.cell], 2 * along - 1)
        values = basis(lagrange(space.cell, space.degree), points)[0]
        shape = basis(lagrange(space.cell, self._order, True), points)
        slopes = shape[1:, : 1 if self._affine else None].swapaxes(0, 1)
        for start in range(0, len(cells), count := max(1, _POINTS_AT_ONCE // len(points))):
            nodes = self._x[self._corners[some := cells[start : start + count]]]
            scale = volume_factor(slopes @ nodes[:, None, :, : space.axes])
            yield Batch(some, values, shape[0] @ nodes, weights * scale)

    def _on_pieces(self, pieces: _Pieces, along: int) -> Iterator[Batch]:
        kind = basix.CellType[TENSOR_CELLS[self.dimension - 1]]
        cube, weights = basix.make_quadrature(kind, 2 * along - 1)
        element = lagrange(self.space.cell, self.space.degree)
        for start in range(0, len(pieces.owners), count := _POINTS_AT_ONCE // 4 // len(cube) + 1):
            reference, scale, points = self._mapped(some := pieces[start : start + count], cube, 1)
            values = element.tabulate(0, reference.reshape(-1, self.space.dimension))
            values = values.reshape(*scale.shape, -1)
            yield Batch(self.cells[some.owners], values, points, weights * scale)

"""The L² projection of a field onto the space.

Interpolation would fold detail that the mesh cannot hold onto long waves, which may be unstable.
Projection removes that detail instead, provided that the quadrature resolves it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.data.quadrature import Batch, Quadrature
from crossdiff.discrete.space import Space
from crossdiff.runtime.libraries import MPI, PETSc

# (points, their cells) to (points, columns).
type Field = Callable[[Array, Indices], Array]

# Quadrature is refined until the load changes by less than this fraction of the field's range,
_SETTLED = 1e-7
# or until it has this many points in all, or this many along a cell of each dimension.
_MOST_POINTS = 2_000_000
_MOST_ALONG = {1: 400, 2: 60, 3: 24}


@dataclass(frozen=True)
class Projection:
    """At the owned nodes. `low` and `high` are the field's range in the cells around each."""

    values: Array
    lost: Array
    """The share of each column's variation that the mesh cannot hold."""
    low: Array
    high: Array
    misses: Array
    """By cell, the root mean square by which the interpolant misses the field."""


@dataclass(frozen=True)
class _Load:
    """∫ (field - interpolant) φ_i; ∫ (field - interpolant)², ∫ (field - mean)², ∫ 1; ranges by cell."""

    moments: Array
    squares: Array
    low: Array
    high: Array
    misses: Array


class Projector:
    """If `lumped`, the result has the field's moments under the diagonal mass matrix."""

    def __init__(self, quadrature: Quadrature, lumped: bool = False) -> None:
        self.quadrature, self.space, self.lumped = quadrature, quadrature.space, lumped
        # The consistent mass matrix is applied cell by cell, so that it is never stored.
        along = self.space.degree + 1 + (quadrature.on_facets and not self.space.is_tensor)
        self._parts = [
            (self.space.cell_nodes[batch.cells], batch.values, batch.weights)
            for batch in quadrature.batches(along)
        ]
        self._work = self.space.halo(1)
        self.weights = self._gathered(lambda _, values, weights: _sums(weights, values)).copy()
        diagonal = self._gathered(lambda _, values, weights: _sums(weights, values**2))
        self._present = diagonal > 1e-20 * diagonal.max(initial=0) * quadrature.on_facets
        self._diagonal = np.where(self._present, diagonal, 1.0)

    def __call__(
        self, field: Field, nodal: Array, quadrature: Quadrature, refine: bool = True
    ) -> Projection:
        """Correct the interpolant `nodal` (owned and ghost nodes) to the projection of `field`."""
        space, comm = self.space, self.space.comm
        cells = comm.allreduce(len(quadrature.cells))
        extent = np.array([nodal.max(0, initial=-np.inf), -nodal.min(0, initial=np.inf)])
        comm.Allreduce(MPI.IN_PLACE, extent, MPI.MAX)
        largest = np.abs(extent).max(axis=0)
        size, nodal = extent.sum(axis=0) + 1e-7 * largest, nodal * (not self.lumped)

        along, previous = space.degree + 2, np.array(np.inf)
        while True:
            load = _load(space, quadrature.batches(along), field, nodal)
            miss = np.sqrt(load.squares[0] / load.squares[2])
            size = np.maximum(size, miss)
            change = np.abs(load.moments - previous) / self._diagonal[:, None]
            settled = comm.allreduce(bool(np.all(change <= _SETTLED * size)), MPI.LAND)
            along, previous = along * 3 // 2 + 1, load.moments
            too_many = cells * along**quadrature.dimension > _MOST_POINTS
            if settled or not refine or too_many or along > _MOST_ALONG[quadrature.dimension]:
                break

        correction = self._solve(load.moments * self._present[:, None], size)
        correction[:, miss <= 1e-14 * largest] = 0
        captured = comm.allreduce((correction * load.moments).sum(axis=0))
        variation = load.squares[1] + 1e-24 * load.squares[2] * largest**2
        left = np.maximum(load.squares[0] - captured, 0)
        low, high = (space.largest_around(x)[: space.owned] for x in (-load.low, load.high))
        lost = np.sqrt(left / (variation + np.finfo(float).tiny))
        return Projection(nodal[: space.owned] + correction, lost, -low, high, load.misses)

    def _gathered(self, by_cell: Callable[[Indices, Array, Array], Array]) -> Array:
        total = np.zeros(len(self._work.array))
        for part in self._parts:
            total += np.bincount(part[0].ravel(), by_cell(*part).ravel(), len(total))
        self._work.array[:, 0] = total
        self._work.collect()
        return self._work.owned[:, 0]

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self._work.owned[:, 0] = x.array_r
        self._work.update()
        nodal = self._work.array[:, 0]
        y.array[:] = self._present * self._gathered(
            lambda nodes, values, weights: _sums(
                weights * _sums(nodal[nodes], values.swapaxes(-1, -2)), values
            )
        )

    def getDiagonal(self, matrix: Any, diagonal: Any) -> None:
        diagonal.array[:] = self._diagonal

    def _solve(self, load: Array, size: Array) -> Array:
        if self.lumped:
            return load / np.where(self._present, self.weights, 1)[:, None]
        sizes = ((self.space.owned, self.space.nodes),) * 2
        matrix = PETSc.Mat().createPython(sizes, self, comm=self.space.comm)
        solver = PETSc.KSP().create(self.space.comm)
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.pc.setType("jacobi")
        x, b = matrix.createVecs()
        result = np.empty_like(load)
        for column in range(load.shape[1]):
            solver.setTolerances(rtol=1e-10, atol=1e-12 * size[column] * self.space.nodes**0.5)
            b.array[:] = load[:, column]
            solver.solve(b, x)
            result[:, column] = x.array_r
        for handle in (solver, matrix, x, b):
            handle.destroy()
        return result


def _sums(rows: Array, values: Array) -> Array:
    """Each row times the one matrix, or times its own."""
    return np.asarray(rows @ values if values.ndim == 2 else (rows[:, None] @ values)[:, 0])


def _load(space: Space, batches: Iterable[Batch], field: Field, nodal: Array) -> _Load:
    width = nodal.shape[1]
    load, sums = space.halo(width), np.zeros((4, width))
    low, high = np.multiply.outer([np.inf, -np.inf], np.ones((len(space.cell_nodes), width)))
    misses = np.zeros(low.shape)
    # Moments about a value of the field lose no digits to a large mean.
    centre = next(row for row in space.comm.allgather(nodal[:1]) if len(row))[0]
    for batch in batches:
        nodes, count = space.cell_nodes[batch.cells], batch.points.shape[1]
        exact = field(batch.points.reshape(-1, 3), np.repeat(batch.cells, count))
        exact = exact.reshape(-1, count, width)
        miss = exact - batch.interpolate(nodal[nodes])
        moments = batch.moments(miss)
        for column in range(width):
            np.add.at(load.array[:, column], nodes.ravel(), moments[..., column].ravel())
            np.minimum.at(low[:, column], batch.cells, exact[..., column].min(axis=1))
            np.maximum.at(high[:, column], batch.cells, exact[..., column].max(axis=1))
        np.add.at(misses, batch.cells, (batch.weights[:, None] @ miss**2)[:, 0])
        exact = exact - centre
        flat = batch.weights.ravel()
        sums[:3] += [flat @ term.reshape(-1, width) for term in (miss**2, exact**2, exact)]
        sums[3] += flat.sum()
    load.collect()
    space.comm.Allreduce(MPI.IN_PLACE, sums)
    squares = np.array([sums[0], sums[1] - sums[2] ** 2 / sums[3], sums[3]])
    return _Load(load.owned, squares, low, high, np.sqrt(misses / space.geometry.volumes[:, None]))

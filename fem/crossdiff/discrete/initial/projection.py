"""The L² projection of a field onto the space.

Interpolation would fold detail that the mesh cannot hold onto long waves, which may be unstable.
Projection removes that detail instead, provided that the quadrature resolves it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import basis, lagrange, volume_factor
from crossdiff.runtime.libraries import MPI, PETSc

# (points, their cells) to (points, species).
type Field = Callable[[Array, Indices], Array]

_POINTS_AT_ONCE = 200_000
# Quadrature is refined until the load changes by less than this fraction of the field's range,
_SETTLED = 1e-7
# or until it has this many points in all, or this many along a cell of each dimension.
_MOST_POINTS = 2_000_000
_MOST_ALONG = {1: 400, 2: 60, 3: 24}


@dataclass(frozen=True)
class Projection:
    """`lost` is the share of each species' variation that the mesh cannot hold."""

    values: Array
    lost: Array


class _Rule:
    """Gauss quadrature with `along` points an axis, on this rank's cells."""

    def __init__(self, space: Space, along: int) -> None:
        cell = basix.CellType[space.cell]
        points, self.weights = basix.make_quadrature(cell, 2 * along - 1)
        self.values = basis(lagrange(space.cell, space.degree), points)[0]
        geometry = space.mesh.geometry
        order = space.mesh.ufl_domain().ufl_coordinate_element().embedded_superdegree
        self._shape = basis(lagrange(space.cell, order, True), points)
        self._corners, self._x = geometry.dofmaps[0], geometry.x
        self._axes = space.axes
        self._affine = space.domain.is_box or (order == 1 and not space.is_tensor)
        count = max(1, _POINTS_AT_ONCE // len(points))
        cells = np.arange(len(space.cell_nodes))
        self.chunks = [cells[start : start + count] for start in range(0, len(cells), count)]

    def points(self, cells: Indices) -> Array:
        return np.asarray(self._shape[0] @ self._x[self._corners[cells]])

    def measures(self, cells: Indices) -> Array:
        slopes = self._shape[1:, : 1 if self._affine else None].swapaxes(0, 1)
        nodes = self._x[self._corners[cells], : self._axes]
        return self.weights * volume_factor(slopes @ nodes[:, None])


def _add(target: Array, nodes: Indices, contributions: Array) -> None:
    for column in range(target.shape[1]):
        np.add.at(target[:, column], nodes.ravel(), contributions[..., column].ravel())


def project(space: Space, field: Field, nodal: Array, refine: bool) -> Projection:
    """Correct the interpolant `nodal` (owned and ghost nodes) to the projection of `field`."""
    comm = space.comm
    cells = comm.allreduce(len(space.cell_nodes))
    mass = _Mass(space)
    extent = np.array([nodal.max(0, initial=-np.inf), -nodal.min(0, initial=np.inf)])
    comm.Allreduce(MPI.IN_PLACE, extent, MPI.MAX)
    size = extent.sum(axis=0) + 1e-7 * np.abs(extent).max(axis=0)

    along, previous = space.degree + 2, None
    while True:
        load, squares = _load(space, _Rule(space, along), field, nodal)
        size = np.maximum(size, np.sqrt(squares[0] / squares[2]))
        change = np.inf if previous is None else np.abs(load - previous) / mass.diagonal
        settled = comm.allreduce(bool(np.all(change <= _SETTLED * size)), MPI.LAND)
        along, previous = along * 3 // 2 + 1, load
        too_many = cells * along**space.dimension > _MOST_POINTS
        if settled or not refine or too_many or along > _MOST_ALONG[space.dimension]:
            break

    correction = mass.solve(load, size)
    correction[:, np.sqrt(squares[0] / squares[2]) <= 1e-14 * np.abs(extent).max(axis=0)] = 0
    captured = comm.allreduce((correction * load).sum(axis=0))
    variation = squares[1] + 1e-24 * squares[2] * np.abs(extent).max(axis=0) ** 2
    lost = np.sqrt(np.maximum(squares[0] - captured, 0) / (variation + np.finfo(float).tiny))
    return Projection(nodal[: space.owned] + correction, lost)


def _load(space: Space, rule: _Rule, field: Field, nodal: Array) -> tuple[Array, Array]:
    """∫ (field - interpolant) φ_i; and ∫ (field - interpolant)², ∫ (field - its mean)², ∫ 1."""
    width = nodal.shape[1]
    load, sums = space.halo(width), np.zeros((4, width))
    # Moments about a value of the field lose no digits to a large mean.
    centre = next(row for row in space.comm.allgather(nodal[:1]) if len(row))[0]
    for cells in rule.chunks:
        nodes, points = space.cell_nodes[cells], rule.points(cells)
        exact = field(points.reshape(-1, 3), np.repeat(cells, points.shape[1]))
        exact = exact.reshape(*points.shape[:2], width)
        weights = rule.measures(cells)[..., None]
        miss = exact - rule.values @ nodal[nodes]
        _add(load.array, nodes, rule.values.T @ (weights * miss))
        exact -= centre
        flat = np.broadcast_to(weights, (*miss.shape[:2], 1)).ravel()
        sums[:3] += [flat @ term.reshape(-1, width) for term in (miss**2, exact**2, exact)]
        sums[3] += flat.sum()
    load.collect()
    space.comm.Allreduce(MPI.IN_PLACE, sums)
    return load.owned, np.array([sums[0], sums[1] - sums[2] ** 2 / sums[3], sums[3]])


class _Mass:
    """The consistent mass matrix, applied cell by cell so that it is never stored."""

    def __init__(self, space: Space) -> None:
        self.space, rule = space, _Rule(space, space.degree + 1)
        self.values = rule.values
        measures = [rule.measures(cells) for cells in rule.chunks]
        self.measures = np.concatenate([np.empty((0, len(rule.weights))), *measures])
        self.work = space.halo(1)
        self.diagonal = self._gather(self.measures @ self.values**2)[:, None].copy()

    def _gather(self, by_cell: Array) -> Array:
        nodes = self.space.cell_nodes.ravel()
        self.work.array[:, 0] = np.bincount(nodes, by_cell.ravel(), len(self.work.array))
        self.work.collect()
        return self.work.owned[:, 0]

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        self.work.owned[:, 0] = x.array_r
        self.work.update()
        at_points = self.work.array[:, 0][self.space.cell_nodes] @ self.values.T
        y.array[:] = self._gather((self.measures * at_points) @ self.values)

    def getDiagonal(self, matrix: Any, diagonal: Any) -> None:
        diagonal.array[:] = self.diagonal[:, 0]

    def solve(self, load: Array, size: Array) -> Array:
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

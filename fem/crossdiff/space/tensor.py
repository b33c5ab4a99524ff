"""A preconditioner for rectangles and boxes, by fast diagonalisation.

With constant D and C, the Jacobian K D + M C is diagonal in the products of the 1D eigenvectors V
of K V = M V Λ: its inverse is V (Λ D + C)⁻¹ Vᵀ, a few dense matrix products.
"""

import functools
import math
from typing import Any

import basix
import numpy as np

from crossdiff.case.case import SIDES
from crossdiff.model.symbols import Array
from crossdiff.space.cells import basis, lagrange
from crossdiff.space.frozen import FrozenCoefficients
from crossdiff.space.slabs import Grid, Slabs
from crossdiff.space.system import System

# Past this many nodes along an axis, the dense eigenvectors cost more than multigrid.
_MOST_NODES_ALONG = 3000


def _held_sides(system: System, species: str) -> frozenset[str]:
    sides = [side for pair in SIDES[: system.space.dimension] for side in pair]
    kinds: dict[str, str] = {}
    for condition in system.case.boundary:
        if condition.species == species:
            covered = sides if condition.boundary == "all" else [condition.boundary]
            kinds |= dict.fromkeys(covered, condition.kind)
    return frozenset(side for side, kind in kinds.items() if kind == "value")


def can_diagonalize(system: System) -> bool:
    """Whether the mesh is a product of lines on which all species have the same eigenvectors."""
    space = system.space
    return (
        space.dimension > 1
        and space.domain.is_box
        and max(space.domain.cells or ()) * space.degree <= _MOST_NODES_ALONG
        and len({_held_sides(system, name) for name in system.case.species}) == 1
    )


@functools.lru_cache(maxsize=3)
def _line(
    cells: int, degree: int, lumped: bool, held: tuple[bool, bool]
) -> tuple[Array, Array, Array]:
    """The nodes, Λ and V of a line with nodes one apart on average. V is zero on held ends."""
    element = lagrange("interval", degree)
    rule = basix.QuadratureType.gll if lumped else basix.QuadratureType.default
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree - lumped, rule)
    order = np.argsort(element.points[:, 0])
    values, slopes = basis(element, points)[:, :, order]
    count = cells * degree + 1
    nodes, stiffness, mass = np.zeros(count), np.zeros((count, count)), np.zeros((count, count))
    for cell in range(cells):
        span = slice(cell * degree, (cell + 1) * degree + 1)
        nodes[span] = (cell + element.points[order, 0]) * degree
        stiffness[span, span] += slopes.T * weights @ slopes / degree
        mass[span, span] += values.T * weights @ values * degree
    free = slice(int(held[0]), count - int(held[1]))
    root = np.linalg.inv(np.linalg.cholesky(mass[free, free]))
    spectrum, vectors = np.ones(count), np.zeros((count, count))
    spectrum[free], rotation = np.linalg.eigh(root @ stiffness[free, free] @ root.T)
    vectors[free, free] = root.T @ rotation
    return nodes, np.maximum(spectrum, 0), vectors


class FastDiagonalization:
    """A PETSc Python preconditioner. Single precision halves its time and its memory."""

    def __init__(self, system: System, single: bool) -> None:
        space, width, dtype = system.space, system.width, np.float32 if single else np.float64
        held = _held_sides(system, system.case.species[0])
        places, spectra, self._vectors, volume = [], [], [], 1.0
        for axis in reversed(range(space.dimension)):
            assert space.domain.cells is not None
            ends = (SIDES[axis][0] in held, SIDES[axis][1] in held)
            nodes, spectrum, vectors = _line(
                space.domain.cells[axis], space.degree, system.lumped, ends
            )
            spacing = space.domain.size[axis] / nodes[-1]
            between = (nodes[1:] + nodes[:-1]) / 2 * spacing
            places.append(np.searchsorted(between, space.points[: space.owned, axis]))
            spectra.append(spectrum / spacing**2)
            self._vectors.append((vectors.astype(dtype), vectors.T.astype(dtype, order="C")))
            volume *= spacing
        shape = tuple(map(len, spectra))
        self._slabs = slabs = Slabs(
            space.comm, shape, np.ravel_multi_index(places, shape), width, dtype
        )
        self._scale = 1 / volume
        self._frozen = FrozenCoefficients(system, slabs.buffer, slabs.places)
        spectra[1] = spectra[1][slabs.columns]
        self._spectrum = functools.reduce(np.add.outer, spectra).ravel()
        self._inverses = np.zeros(width**2 * len(self._spectrum), dtype)
        self._work: Grid = np.zeros((2, max(slabs.slab.size, math.prod(slabs.turned_shape))), dtype)
        self._plan = self._make_plan()

    def _make_plan(self) -> list[tuple[Any, tuple[Any, ...]]]:
        """The calls from nodal grid to nodal grid, on views of the buffers that never change."""
        slabs, grid = self._slabs, self._slabs.slab
        plan: list[tuple[Any, tuple[Any, ...]]] = []
        parallel, inner_axes = slabs.comm.size > 1, range(1, len(self._vectors))

        def spare(shape: tuple[int, ...]) -> Grid:
            return self._work[len(plan) % 2, : math.prod(shape)].reshape(shape)

        def transform(axis: int, backward: bool, target: Grid) -> Grid:
            vectors, transposed = self._vectors[axis][:: -1 if backward else 1]
            width, before = len(grid), math.prod(grid.shape[1 : axis + 1])
            if axis == grid.ndim - 2:
                shape: tuple[int, ...] = (width, before, len(vectors))
                plan.append((np.matmul, (grid.reshape(shape), vectors, target.reshape(shape))))
            else:
                shape = (width, before, len(vectors), math.prod(grid.shape[axis + 2 :]))
                plan.append((np.matmul, (transposed, grid.reshape(shape), target.reshape(shape))))
            return target

        def move(function: Any, shape: tuple[int, ...]) -> Grid:
            target = spare(shape)
            plan.append((function, (grid, target)))
            return target

        for axis in inner_axes:
            grid = transform(axis, False, spare(grid.shape))
        grid = move(slabs.turn, slabs.turned_shape) if parallel else grid
        grid = transform(0, False, spare(grid.shape))
        mixed = spare(grid.shape)
        addresses = (array.ctypes.data for array in (self._inverses, grid, mixed))
        plan.append((self._frozen.passes.mix_modes, (len(self._spectrum), *addresses)))
        grid = mixed
        grid = transform(0, True, spare(grid.shape))
        grid = move(slabs.turn_back, slabs.slab.shape) if parallel else grid
        for axis in inner_axes:
            grid = transform(
                axis, True, slabs.slab if axis == inner_axes[-1] else spare(grid.shape)
            )
        return [(slabs.gather, ()), *plan, (slabs.scatter, ())] if parallel else plan

    def update(self, blocks: Array, shift: float) -> None:
        """Follow a new Jacobian, given by `System.nodal_blocks`."""
        mean = self._frozen.mean(blocks, shift)
        addresses = (array.ctypes.data for array in (self._spectrum, mean, self._inverses))
        self._frozen.passes.invert_modes(len(self._spectrum), *addresses)
        self._frozen.correct_to(blocks, mean, mean)

    def apply(self, preconditioner: Any, x: Any, y: Any) -> None:
        self._frozen.apply(x, y, self._scale, self._plan)

"""A preconditioner for rectangles and boxes, by fast diagonalisation.

With constant D and C, the Jacobian K D + M C is diagonal in the products of the 1D eigenvectors V
of K V = M V Λ: its inverse is V (Λ D + C)⁻¹ Vᵀ, a few dense matrix products.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from crossdiff.case.case import SIDES
from crossdiff.model.symbols import Array
from crossdiff.space.frozen import FrozenCoefficients
from crossdiff.space.lines import line
from crossdiff.space.slabs import Grid, Slabs
from crossdiff.space.system import System

# Past this many nodes along an axis, the dense eigenvectors cost more than multigrid.
_MOST_NODES_ALONG = 3000
# From this many, the factors of V are faster than V itself.
_FACTORED_FROM = 160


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


class FastDiagonalization:
    """A PETSc Python preconditioner. Single precision halves its time and its memory."""

    def __init__(self, system: System, single: bool) -> None:
        space, width = system.space, system.width
        self._real, held = (
            np.float32 if single else np.float64,
            _held_sides(system, system.case.species[0]),
        )
        places, spectra, self._lines, volume = [], [], [], 1.0
        for axis in reversed(range(space.dimension)):
            assert space.domain.cells is not None
            ends = (SIDES[axis][0] in held, SIDES[axis][1] in held)
            self._lines.append(
                along := line(space.domain.cells[axis], space.degree, system.lumped, ends)
            )
            spacing = space.domain.size[axis] / along.nodes[-1]
            between = (along.nodes[1:] + along.nodes[:-1]) / 2 * spacing
            places.append(np.searchsorted(between, space.points[: space.owned, axis]))
            spectra.append(along.spectrum / spacing**2)
            volume *= spacing
        shape = tuple(map(len, spectra))
        self._slabs = slabs = Slabs(
            space.comm, shape, np.ravel_multi_index(places, shape), width, self._real
        )
        self._scale, self._frozen = (
            1 / volume,
            FrozenCoefficients(system, slabs.buffer, slabs.places),
        )
        spectra[1] = spectra[1][slabs.columns]
        self._spectrum = functools.reduce(np.add.outer, spectra).ravel()
        self._inverses: Grid = np.zeros(width**2 * len(self._spectrum), self._real)
        self._work: Grid = np.zeros(
            (2, max(slabs.slab.size, math.prod(slabs.turned_shape))), self._real
        )
        self._make_plan()

    def _make_plan(self) -> None:
        """Lists the calls from nodal grid to nodal grid, on views of buffers that never change."""
        slabs, parallel, inner_axes = (
            self._slabs,
            self._slabs.comm.size > 1,
            range(1, len(self._lines)),
        )
        self._plan: list[tuple[Any, tuple[Any, ...]]] = [(slabs.gather, ())] * parallel
        self._tables: list[np.ndarray] = []
        self._grid, self._turn = slabs.slab, 0
        for axis in inner_axes:
            self._transform(axis, backward=False)
        if parallel:
            self._plan.append((slabs.turn, self._advance(slabs.turned_shape)))
        self._transform(0, backward=False)
        addresses = (array.ctypes.data for array in (self._inverses, *self._advance()))
        self._plan.append((self._frozen.passes.mix_modes, (len(self._spectrum), *addresses)))
        self._transform(0, backward=True)
        if parallel:
            self._plan.append((slabs.turn_back, self._advance(slabs.slab.shape)))
        for axis in inner_axes:
            self._transform(axis, backward=True, last=axis == inner_axes[-1])
        self._plan += [(slabs.scatter, ())] * parallel

    def _advance(
        self, shape: tuple[int, ...] | None = None, last: bool = False
    ) -> tuple[Grid, Grid]:
        """The source and the target of the next call."""
        source, shape, self._turn = self._grid, shape or self._grid.shape, 1 - self._turn
        self._grid = (
            self._slabs.slab if last else self._work[self._turn][: math.prod(shape)].reshape(shape)
        )
        return source, self._grid

    def _transform(self, axis: int, backward: bool, last: bool = False) -> None:
        """Vᵀ along an axis, or V if `backward`."""
        along, shape = self._lines[axis], self._grid.shape
        view = (
            shape[0],
            math.prod(shape[1 : axis + 1]),
            shape[axis + 1],
            math.prod(shape[axis + 2 :]),
        )

        def turned(matrix: Array) -> Grid:
            return np.ascontiguousarray(matrix if backward else matrix.T, self._real)

        def dense(blocks: Sequence[Array], last: bool) -> None:
            (source, target), start = (grid.reshape(view) for grid in self._advance(last=last)), 0
            for block in map(turned, blocks):
                part = np.s_[:, :, start : (start := start + len(block))]
                if view[-1] == 1:
                    arguments = source[part][..., 0], block.T.copy(), target[part][..., 0]
                else:
                    arguments = block, source[part], target[part]
                self._plan.append((np.matmul, arguments))

        def sparse(matrix: Grid, last: bool) -> None:
            columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :4].astype(np.int32)
            self._tables += (tables := [columns, np.take_along_axis(matrix, columns, axis=1)])
            for pair in zip(*self._advance(last=last), strict=True):
                addresses = (array.ctypes.data for array in (*tables, *pair))
                self._plan.append((self._frozen.passes.sparse_along, (*view[1:], *addresses)))

        if len(along.nodes) < _FACTORED_FROM:
            dense([along.vectors()], last)
            return
        first, second = (along.shapes, along.fold) if backward else (along.fold, along.shapes)
        sparse(turned(first), False)
        dense(along.waves, False)
        sparse(turned(second), last)

    def update(self, blocks: Array, shift: float) -> None:
        """Follow a new Jacobian, given by `System.nodal_blocks`."""
        mean = self._frozen.mean(blocks, shift)
        addresses = (array.ctypes.data for array in (self._spectrum, mean, self._inverses))
        self._frozen.passes.invert_modes(len(self._spectrum), *addresses)
        self._frozen.correct_to(blocks, mean, mean)

    def apply(self, preconditioner: Any, x: Any, y: Any) -> None:
        self._frozen.apply(x, y, self._scale, self._plan)

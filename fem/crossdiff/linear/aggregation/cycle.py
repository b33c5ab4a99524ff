"""Lays out the levels of a V-cycle for `cycle.c`, and lists its steps."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossdiff.arrays import Array, Indices
from crossdiff.linear.aggregation.levels import Level, Sparse
from crossdiff.linear.fast_diagonalization.lines import eigenpairs
from crossdiff.runtime.native.exchange import ghost_exchange
from crossdiff.runtime.native.shell_operator import CStep
from crossdiff.runtime.native.structs import Struct

# The values of so many rows stay in the cache.
_BLOCK = 2048


class _Vector:
    """A level's own rows, and then the ghosts among the `columns` that will read it."""

    def __init__(
        self, level: Level, columns: Sequence[Indices], like: NDArray[Any], comm: Any
    ) -> None:
        self._level, every = level, np.concatenate([[], *columns]).astype(np.int64)
        self.ghosts = np.unique(every[(every < level.first) | (every >= level.first + level.owned)])
        self.values = np.zeros((level.owned + len(self.ghosts), len(like)), like.dtype)
        self.update = ghost_exchange(comm, self.values, self.ghosts) if columns else []

    def places(self, columns: Indices) -> Indices:
        own = columns - self._level.first
        is_ghost = (own < 0) | (own >= self._level.owned)
        own[is_ghost] = self._level.owned + np.searchsorted(self.ghosts, columns[is_ghost])
        return own


def _rows(
    count: int, rows: Indices, columns: Indices, values: Sequence[Array], real: DTypeLike
) -> Struct:
    kind = np.dtype([("column", np.int32), ("values", real, (len(values),))], align=True)
    entries = np.zeros(len(columns), kind)
    entries["column"], entries["values"] = columns, np.column_stack(values)
    return Struct(np.searchsorted(rows, np.arange(count + 1)).astype(np.int32), entries)


class Cycle:
    """`steps` take `b` to about x, in K x + M `coupling` x = b. After a change of that, run `updates`."""

    def __init__(
        self, levels: Sequence[Level], code: ctypes.CDLL, width: int, real: DTypeLike, comm: Any
    ) -> None:
        self._code, self._like, self._comm = code, np.zeros(width, real), comm
        self.coupling = np.zeros((width, width))
        self.updates: list[CStep] = []
        b, x, self.steps = self._from(levels, [])
        self.b, self.x = b.values, x.values

    def _from(
        self, levels: Sequence[Level], readers: list[Indices]
    ) -> tuple[_Vector, _Vector, list[CStep]]:
        level, code, like = levels[0], self._code, self._like
        if level.up is None or level.down is None:
            return self._coarsest(level, readers)
        b, x, residual = (
            _Vector(level, columns, like, self._comm)
            for columns in ([], [level.stiffness.columns, *readers], [level.down.columns])
        )
        rows, columns = level.stiffness.rows, x.places(level.stiffness.columns)
        values = np.array([level.stiffness.values, level.mass])
        order = self._sweep(level.stiffness, columns)
        turns = np.append(order.argsort(), level.owned + np.arange(len(x.ghosts)))
        listed = turns[rows].argsort(kind="stable")
        own, theirs = turns[rows[listed]], turns[columns[listed]]
        lower, upper = (
            _rows(level.owned, own[part], columns[at := listed[part]], [*values[:, at]], like.dtype)
            for part in (theirs < own, theirs > own)
        )
        diagonal = values[:, listed[theirs == own]].T.copy()
        data = Struct(
            *(level.owned, order, lower, upper, diagonal, self.coupling),
            np.zeros((level.owned, *self.coupling.shape), like.dtype),
            *(b.values, x.values, residual.values),
        )
        self.updates.append(CStep(code.invert_diagonal, data))
        coarse_b, coarse_x, coarse_steps = self._from(levels[1:], [level.up.columns])
        down = [CStep(code.smooth_forward, data), *x.update, CStep(code.find_residual, data)]
        down += self._transfer(level.down, residual, coarse_b, adds=False)
        up = self._transfer(level.up, coarse_x, x, adds=True)
        return b, x, [*down, *coarse_steps, *up, *x.update, CStep(code.smooth_backward, data)]

    def _sweep(self, matrix: Sparse, columns: Indices) -> Indices:
        """Block by block, the rows by colour and then by length.

        One row then need not wait for the last, and the processor foresees where it ends.
        """
        count, rows = len(matrix.starts) - 1, matrix.rows
        colours = np.zeros(count, np.int32)
        given = [array.astype(np.int32) for array in (matrix.starts, columns)]
        addresses = (array.ctypes.data for array in (*given, colours))
        self._code.colour(*map(ctypes.c_void_p, (count, _BLOCK, *addresses)))
        groups = np.arange(count) // _BLOCK * 64 + colours
        is_earlier = (columns < count) & (groups[columns.clip(max=count - 1)] < groups[rows])
        earlier = np.bincount(rows[is_earlier], minlength=count)
        return np.lexsort((np.diff(matrix.starts), earlier, groups)).astype(np.int32)

    def _transfer(
        self, matrix: Sparse, source: _Vector, target: _Vector, adds: bool
    ) -> list[CStep]:
        count, columns = len(matrix.starts) - 1, source.places(matrix.columns)
        order = np.lexsort((np.diff(matrix.starts), np.arange(count) // _BLOCK)).astype(np.int32)
        turns = order.argsort()[matrix.rows]
        at = turns.argsort(kind="stable")
        rows = _rows(count, turns[at], columns[at], [matrix.values[at]], self._like.dtype)
        data = Struct(count, int(adds), order, rows, source.values, target.values)
        return [*source.update, CStep(self._code.transfer, data)]

    def _coarsest(
        self, level: Level, readers: list[Indices]
    ) -> tuple[_Vector, _Vector, list[CStep]]:
        every, matrix = np.arange(level.nodes), level.stiffness
        b, x = (_Vector(level, columns, self._like, self._comm) for columns in ([every], readers))
        dense = np.zeros((2, level.nodes, level.nodes))
        dense[:, level.first + matrix.rows, matrix.columns] = matrix.values, level.mass
        spectrum, vectors = eigenpairs(*self._comm.allreduce(dense))
        data = Struct(
            *(
                level.nodes,
                level.owned,
                np.maximum(spectrum, 0),
                vectors[b.places(every).argsort()].copy(),
            ),
            *(self.coupling, np.zeros((level.nodes, *self.coupling.shape))),
            *(np.zeros(b.values.shape), b.values, x.values),
        )
        self.updates.append(CStep(self._code.invert_modes, data))
        return b, x, [*b.update, CStep(self._code.solve_coarsest, data)]

"""The LU factors of a PETSc matrix on one rank, by the multifrontal method.

On the many small fronts of a 2D mesh, MUMPS spends most of its time on bookkeeping. Unlike MUMPS,
this exchanges rows only within a front, so doubtful factors are tested on a known solution.
"""

from typing import Any
from weakref import WeakSet

import numpy as np

from crossdiff.arrays import Array
from crossdiff.linear.entries import stored_entries
from crossdiff.linear.multifrontal.fronts import TILE, Fronts, call, padded
from crossdiff.runtime.native.structs import Struct
from crossdiff.runtime.native.vectors import aligned_empty

# Sound factors solve a matrix whose rows differ from the given ones by less than this share.
_BACKWARD_ERROR = 1e-12
# MUMPS would take the same pivots if no multiplier exceeds this, so such factors need no test.
_HARMLESS = 100
_in_use: WeakSet[Fronts] = WeakSet()


def _fronts_of(matrix: Any, width: int) -> Fronts:
    """The solvers of one system share their analysis."""
    starts, columns = matrix.getRowIJ()
    for known in _in_use:
        if np.array_equal(known.starts, starts) and np.array_equal(known.columns, columns):
            return known
    _in_use.add(fronts := Fronts(starts, columns, width, _in_use))
    return fronts


class Factors:
    """For a matrix that keeps its pattern."""

    def __init__(self, matrix: Any, width: int) -> None:
        self._matrix, self.fronts = matrix, _fronts_of(matrix, width)
        self._known = np.random.default_rng(0).uniform(-1, 1, matrix.size[0])
        self._struct: Struct | None = None

    def fit(self, matrix: Any) -> bool:
        """Whether it is their matrix, and has gained no entry."""
        return bool(
            matrix == self._matrix and matrix.getInfo()["nz_used"] == len(self.fronts.columns)
        )

    def release(self) -> None:
        """Frees the memory of the factors, until the next `factor`."""
        self._struct = None

    def factor(self, units: Array) -> bool:
        """Returns whether the factors are sound. `units` has the size of each unknown."""
        fronts, size = self.fronts, len(units)
        self._struct = self._struct or self._storage(size)
        scaled, *work = fronts.work_space()
        with stored_entries(self._matrix) as entries:
            call("scale", self._struct, fronts.starts, fronts.columns, entries, units, scaled)
        multiplier = call("factor", self._struct, scaled, *fronts.entries, *work)
        return bool(multiplier <= _HARMLESS) or self._is_sound(units)

    def _storage(self, size: int) -> Struct:
        k, m = self.fronts.pivots, self.fronts.later
        own, others = -(-k // TILE), -(-m // TILE)
        triangle = TILE * own * (own + 1) // 2
        lower, upper = triangle + others * k, triangle + own * m + (own - 1) * (k - TILE * own)
        offsets = np.cumsum(np.concatenate([[0], lower, upper[::-1]]))
        self._row_scales, *work = np.zeros((3, size + padded(1)))
        values, rows = aligned_empty(TILE * offsets[-1]), np.zeros(size, np.intc)
        self._row_scales = self._row_scales[:size]
        return Struct(
            *(self.fronts.struct, size, self.fronts.order, offsets),
            *(values, np.pad(self.fronts.later_unknowns, (0, TILE)), rows, self._row_scales, *work),
        )

    def _is_sound(self, units: Array) -> bool:
        x, b = self._matrix.createVecs()
        x.array[:] = self._known * units
        self._matrix.mult(x, b)
        self.solve(b.array_r, x.array)
        with np.errstate(all="ignore"):
            left = np.abs((b - self._matrix * x).array_r * self._row_scales).max()
            return bool(left < _BACKWARD_ERROR * np.abs(x.array_r / units).max())

    def solve(self, b: Array, x: Array, transposed: bool = False) -> None:
        assert self._struct is not None
        call("solve", self._struct, b, x, transposed)

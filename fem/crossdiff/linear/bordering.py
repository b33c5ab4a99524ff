"""Solves a factorised system that has a few dense rows and columns added to it."""

from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.linear.iterated_inverse import iteration_of

# A diagonal that grows by this share leaves no pivot of a singular matrix exactly zero.
_NUDGE = 2.0**-46


def nudge(matrix: Any, least: Array) -> None:
    """Lets a singular matrix be factorised. `least` is added too, for a diagonal that is zero."""
    diagonal = matrix.getDiagonal()
    diagonal.array[:] += _NUDGE * np.abs(diagonal.array_r) + least
    matrix.setDiagonal(diagonal)


class Bordered:
    """A x + B s = b and C x = h, with B's `columns` and C's `rows` as (borders, own unknowns).

    Block elimination keeps A's sparse factors. Where A itself is all but singular, that loses
    digits, which `refinements` restore. An iteration works on the whole system, which is regular,
    with the elimination around its preconditioner.
    """

    def __init__(
        self, ksp: Any, columns: Array, rows: Array, refinements: int = 2, transposed: bool = False
    ) -> None:
        self._ksp, self._matrix, self._comm = ksp, ksp.getOperators()[0], ksp.comm.tompi4py()
        self._x, self._b = self._matrix.createVecs()
        self._columns, self._rows = (rows, columns) if transposed else (columns, rows)
        self.transposed, self._refinements = transposed, refinements * bool(len(rows))
        self._iteration = iteration_of(ksp)
        self._images = np.array([*map(self._plain, self._columns)]).reshape(columns.shape)
        self._schur = self._comm.allreduce(self._rows @ self._images.T)

    def _plain(self, b: Array) -> Array:
        if self._iteration:
            return self._iteration.roughly(b, self.transposed)
        self._b.array[:] = b
        (self._ksp.solveTranspose if self.transposed else self._ksp.solve)(self._b, self._x)
        return np.array(self._x.array_r) * (1 if self._ksp.is_converged else np.nan)

    def _corrected(self, x: Array, h: Any = 0.0) -> tuple[Array, Array]:
        """x and s, from A⁻¹ b."""
        if not len(self._rows):
            return x, np.zeros(0)
        sizes = np.abs(self._schur).max(axis=1)
        excess = (self._comm.allreduce(self._rows @ x) - h) / sizes
        try:
            s = np.linalg.solve(self._schur / sizes[:, None], excess)
        except np.linalg.LinAlgError:
            s = excess * np.nan
        return x - s @ self._images, s

    def _step(self, b: Array) -> tuple[Array, Array]:
        x, s = self._corrected(self._plain(b))
        return x, s @ self._columns

    def solve(self, b: Array, h: Any = 0.0) -> Array:
        """x; NaN if the whole system is singular."""
        if self._iteration:
            x, s = self._corrected(np.zeros(b.size), h)
            return self._iteration.refined(
                b.ravel(), x, s @ self._columns, self._step, self.transposed
            )
        x, s = self._corrected(self._plain(b.ravel()), h)
        for _ in range(self._refinements):
            self._x.array[:] = x
            (self._matrix.multTranspose if self.transposed else self._matrix.mult)(self._x, self._b)
            left = b.ravel() - self._b.array_r - s @ self._columns
            dx, ds = self._corrected(self._plain(left), h - self._comm.allreduce(self._rows @ x))
            x, s = x + dx, s + ds
        return x

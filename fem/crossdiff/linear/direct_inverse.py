"""The sparse LU factors of a steady problem's matrix, as a PETSc preconditioner."""

from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.space import Space
from crossdiff.linear.inverse import Inverse, configure
from crossdiff.linear.multifrontal.factors import Factors
from crossdiff.linear.multifrontal.fronts import is_available
from crossdiff.runtime.libraries import PETSc

# The extra workspace is for the pivots that an indefinite matrix delays.
PIVOTING = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 200,
}
# About 1.3 GB. Newton's method, the spectrum and the finer level each have factors of their own.
MOST_ENTRIES = 1.6e8
# Below this many unknowns, the time of a solve is that of calling it.
_FEWEST_FOR_FRONTS = 500


def factor_entries(space: Space, width: int, nodes: float) -> float:
    """An estimate for nested dissection of this domain, were it to have so many `nodes`."""
    if space.dimension < 3:
        return width**2 * nodes * (6 * np.log2(nodes + 1) if space.dimension == 2 else 10)
    # The largest separator cuts across the two shortest axes.
    counts = np.sort([len(line) for line in space.grid] or np.ptp(space.bounds, axis=0))
    thin, middle, _ = counts * (nodes / counts.prod()) ** (1 / 3)
    return float(width**2 * nodes * (16 * thin + 6 * np.log2(middle / thin) * thin))


def takes_fronts(comm: Any, unknowns: int) -> bool:
    return bool(comm.size == 1 and unknowns >= _FEWEST_FOR_FRONTS and is_available())


class DirectInverse(Inverse):
    """MUMPS serves on several ranks, and where the multifrontal factors are not sound."""

    _fronts: Factors | None = None
    _mumps: Any = None

    def release(self) -> None:
        if self._fronts:
            self._fronts.release()
        if self._mumps:
            self._mumps.destroy()
        self._mumps, self._is_ready = None, False

    def _prepare(self, units: Array) -> None:
        matrix, self._is_sound = self._matrix, False
        if self._mumps and self._mumps.pc.getFailedReason():  # it does not recover by itself
            self.release()
        if takes_fronts(matrix.comm, matrix.size[0]) and matrix.type == "seqaij":
            if not (self._fronts and self._fronts.fit(matrix)):
                self._fronts = Factors(matrix, len(self.scales))
            self._is_sound = self._fronts.factor(units)
            if not self._is_sound:
                self._fronts.release()
        if not self._is_sound and self._mumps is None:
            self._mumps = PETSc.KSP().create(matrix.comm)
            self._mumps.setOperators(matrix)
            configure(self._mumps, PIVOTING)
        elif not self._is_sound:
            self._mumps.setOperators(matrix)

    def _solve(self, b: Any, x: Any, transposed: bool) -> None:
        if self._fronts and self._is_sound:
            self._fronts.solve(b.array_r, x.array, transposed)
            return
        (self._mumps.solveTranspose if transposed else self._mumps.solve)(b, x)
        if not self._mumps.is_converged:
            x.array[:] = np.nan

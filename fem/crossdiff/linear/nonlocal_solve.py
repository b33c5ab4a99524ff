"""Solves with a Jacobian whose sums over space are never stored, by the factors of its local part."""

from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.linear.bordering import Bordered
from crossdiff.linear.petsc_options import SolverOptions
from crossdiff.runtime.callbacks import matrix_of
from crossdiff.runtime.libraries import PETSc

# The residual is that of x itself, in the species' units. Next to a singular point it may stall
# at the second share.
_SOLVED, _STALLED = 1e-12, 1e-7
_ITERATION = {
    "ksp_type": "gmres",
    "pc_type": "none",
    "ksp_rtol": _SOLVED,
    "ksp_atol": 0,
    "ksp_gmres_restart": 250,
    "ksp_max_it": 750,
    "ksp_gmres_cgs_refinement_type": "refine_always",
}


class NonlocalSolver:
    """(A + N - S) x + B s = b and C x = h. `local` solves that without the nonlocal N and the diagonal S.

    S was added to A to make it regular: the local part of u(1 - K*u) is singular at every steady
    state. The borders lie within the preconditioner, so the whole A + N - S may be singular too.

    A rank's vector may hold several `copies` of each unknown side by side, with N acting on each.
    """

    def __init__(self, system: System, copies: int = 1) -> None:
        self._inputs = system.inputs
        self._copies, self._change, self._image = copies, system.vector(), system.vector()
        sizes = copies * system.space.owned * system.width, copies * system.unknowns
        operator = matrix_of(self, sizes, system.comm)
        self._x, self._b = operator.createVecs()
        self._ksp = PETSc.KSP().create(system.comm)
        self._ksp.setOperators(operator)
        options = SolverOptions(_ITERATION, {})
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setFromOptions()
        options.remove()

    def using(self, local: Bordered, added: Array, units: Array) -> "NonlocalSolver":
        """`added` is S, and `units` has the size of each unknown."""
        self._local, self._added = local, added
        self._units = 1 / units if local.transposed else units
        return self

    def mult(self, _: Any, x: Any, y: Any) -> None:
        images = []
        for change in (x.array_r * self._units).reshape(-1, self._copies).T:
            self._change.array[:], self._image.array[:] = change, -self._added * change
            self._inputs.subtract_change(self._change, self._image, self._local.transposed)
            images.append(np.array(self._image.array_r))
        y.array[:] = x.array_r + self._local.solve(np.transpose(images).ravel()) / self._units

    def solve(self, b: Array, h: Any = 0.0) -> Array:
        """x; NaN if the iteration fails."""
        self._b.array[:] = self._local.solve(b, h) / self._units
        if not np.isfinite(size := self._b.norm()):
            return self._units * np.nan
        if not size:
            return np.zeros(len(self._units))
        self._ksp.solve(self._b, self._x)
        is_solved = self._ksp.is_converged or self._ksp.norm < _STALLED * size
        return np.asarray(self._x.array_r * self._units * (1 if is_solved else np.nan))

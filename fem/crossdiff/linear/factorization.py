"""The Jacobian of a steady problem, factorised by PETSc, on NumPy arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.linear.solver import factorization_options
from crossdiff.runtime.libraries import PETSc


def steady_options(system: System, is_shifted: bool = False) -> dict[str, Any]:
    """With no shift, a constrained system may have zeros on its diagonal, and needs pivoting."""
    model = system.model
    # Where there are sums over space, the local part always has a shift.
    harmless = len(model.inputs) if is_shifted or model.sums else 0
    if system.evolving + harmless == system.width:
        return factorization_options(system)
    mumps = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 200}
    return {"ksp_type": "preonly", "pc_type": "lu"} | mumps


class Factorization:
    """Solves the local part of (shift M - ∂F/∂u) x = b. The pattern is analysed once, for all later states."""

    def __init__(self, system: System, is_shifted: bool = False) -> None:
        self.system, self.matrix = system, system.matrix()
        self._defaults = steady_options(system, is_shifted)
        self._state = system.vector()
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOperators(self.matrix)
        self._is_set_up = False

    def factor(
        self, state: Array, shift: float = 0.0, change: Callable[[Any], None] | None = None
    ) -> None:
        """`change` may alter the matrix before it is factorised."""
        self._state.array[:] = state.ravel()
        self.system.jacobian(0.0, self._state, shift, self.matrix)
        if self.system.model.sums:
            self.system.inputs.linearize(0.0, self._state)
        if change:
            change(self.matrix)
        if not self._is_set_up:
            self._set_up()

    def _set_up(self) -> None:
        user = user_options(self.system.case.solver.petsc)
        defaults = self._defaults if user.get("pc_type", "lu") == "lu" else {}
        options = SolverOptions(defaults | {"ksp_rtol": 1e-12}, user)
        self.ksp.setOptionsPrefix(options.prefix)
        try:
            with options.blamed():
                self.ksp.setFromOptions()
                self.ksp.setUp()
        finally:
            options.remove()
        self._is_set_up = True

    def solve_vector(self, b: Any, x: Any) -> None:
        self.ksp.solve(b, x)
        if not self.ksp.is_converged:
            x.array[:] = np.nan

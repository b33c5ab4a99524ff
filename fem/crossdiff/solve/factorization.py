"""The steady problem F(u) = 0 on NumPy arrays, with its Jacobian factorised by PETSc."""

from typing import Any

import numpy as np

from crossdiff.errors import InputError
from crossdiff.model.symbols import Array
from crossdiff.solve.linear import factorization_options
from crossdiff.solve.options import SolverOptions, user_options
from crossdiff.space.runtime import PETSc
from crossdiff.space.system import System


def require_regular(system: System) -> None:
    """Refuse, by name, what has no isolated steady states."""
    if system.case.depends_on_time:
        raise InputError(
            "[equations]: the problem depends on t, so it has no steady state. Use `run`."
        )
    if len(laws := system.conserved):
        terms = zip(laws[0] / laws[0][np.abs(laws[0]).argmax()], system.case.species, strict=True)
        mass = " + ".join(
            f"{c:.4g}*{name}".removeprefix("1*") for c, name in terms if abs(c) > 1e-9
        )
        raise InputError(
            f"[equations]: the total mass of {mass} is conserved, so the steady states form a "
            "family and the problem is singular. Use `run`, which keeps the mass."
        )


def negative_rates(system: System, state: Array) -> Array:
    """-F(u), flat."""
    u, out = system.vector(state), system.vector()
    system.residual(0.0, u, None, out)
    return np.array(out.array_r)


def residual_norm(system: System, state: Array) -> float:
    """The root mean square of du/dt that is left."""
    squares = system.comm.allreduce(float(np.square(negative_rates(system, state)).sum()))
    return float(np.sqrt(squares / system.unknowns) * system.space.nodes / system.measure)


class Factorization:
    """Solves (shift M - ∂F/∂u) x = b. The pattern is analysed once, for all later states."""

    def __init__(self, system: System) -> None:
        self.system, self.matrix = system, system.matrix()
        self._state, self._b, self._x = (system.vector() for _ in range(3))
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOperators(self.matrix)
        self._is_set_up = False

    def factor(self, state: Array, shift: float = 0.0) -> None:
        self._state.array[:] = state.ravel()
        self.system.jacobian(0.0, self._state, shift, self.matrix)
        if not self._is_set_up:
            self._set_up()

    def _set_up(self) -> None:
        user = user_options(self.system.case.solver.petsc)
        defaults = factorization_options(self.system) if user.get("pc_type", "lu") == "lu" else {}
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

    def solve(self, b: Array) -> Array:
        """NaN if the matrix is singular."""
        self._b.array[:] = b.ravel()
        self.solve_vector(self._b, self._x)
        return np.array(self._x.array_r)

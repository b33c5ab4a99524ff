"""The Jacobian of a steady problem, ready to be solved with, on NumPy arrays."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.linear.direct_inverse import (
    MOST_ENTRIES,
    PIVOTING,
    DirectInverse,
    factor_entries,
)
from crossdiff.linear.inverse import Inverse
from crossdiff.linear.iterated_inverse import IteratedInverse
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.linear.solver import factorization_options
from crossdiff.runtime.libraries import PETSc

# The relative residual at which an iteration stands in for a factorisation.
_SOLVED = 1e-10
# From so many unknowns, a factorisation takes longer than the Python around it.
_MANY = 2000


def iterates(system: System) -> bool:
    """Whether the case asks for that, or the factors would be too large."""
    space, wanted = system.space, system.case.solver.linear
    if wanted == "auto":
        return (
            space.dimension > 1 and factor_entries(space, system.width, space.nodes) > MOST_ENTRIES
        )
    return wanted == "krylov" and space.dimension > 0


def is_dear_to_factorise(system: System) -> bool:
    """Whether it pays to spend some solves to save a factorisation."""
    is_large = system.space.dimension > 1 and system.unknowns >= _MANY
    is_ours = not (system.model.inputs or user_options(system.case.solver.petsc))
    return is_large and is_ours and not iterates(system)


def _needs_pivoting(system: System, is_shifted: bool) -> bool:
    """The diagonal may have zeros for a constraint, or for a species that does not move."""
    model = system.model
    # Where there are sums over space, the local part always has a shift.
    harmless = len(model.inputs) if is_shifted or model.sums else 0
    stays = any(model.diffusion[i, i] == 0 for i in range(system.evolving))
    return stays or not system.space.dimension or system.evolving + harmless < system.width


def steady_solver(
    system: System, user: Mapping[str, Any], is_shifted: bool = False, tolerance: float = _SOLVED
) -> tuple[Inverse | None, dict[str, Any]]:
    """What to attach to a KSP's PC, and the KSP's options.

    PETSc's own PC serves for the band of a line, and wherever the user has options for it.
    """
    pivots = _needs_pivoting(system, is_shifted)
    if not any(key.startswith(("pc_", "mat_")) for key in user):
        if iterates(system):
            return IteratedInverse(system, tolerance), {"ksp_type": "preonly"}
        if pivots or system.space.dimension > 1:
            return DirectInverse(system.width), {"ksp_type": "preonly"}
    if user.get("pc_type", "lu") != "lu":
        return None, {}
    return None, PIVOTING if pivots else factorization_options(system)


class Factorization:
    """Solves the local part of (shift M - ∂F/∂u) x = b, by factors or by an iteration that stands in
    for them. The pattern is analysed once, for all later states."""

    def __init__(self, system: System, is_shifted: bool = False) -> None:
        self.system, self.matrix = system, system.matrix()
        self._user = user_options(system.case.solver.petsc)
        self.inverse, self._defaults = steady_solver(system, self._user, is_shifted)
        self._state = system.vector()
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOperators(self.matrix)
        if self.inverse:
            self.inverse.attach(self.ksp.pc)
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
        if self.ksp.pc.getFailedReason() and not self.inverse:  # MUMPS does not recover by itself
            self.ksp.pc.reset()
            self.ksp.setOperators(self.matrix)
            self._is_set_up = False
        if not self._is_set_up:
            self._set_up()
        if self.inverse:
            self.inverse.scales = species_scales(self.system, state)
            self.ksp.pc.setUp()

    def _set_up(self) -> None:
        options = SolverOptions(self._defaults | {"ksp_rtol": 1e-12}, self._user)
        self.ksp.setOptionsPrefix(options.prefix)
        try:
            with options.blamed():
                self.ksp.setFromOptions()
                self.ksp.setUp()
        finally:
            options.remove()
        self._is_set_up = True

    def solve_vector(self, b: Any, x: Any, transposed: bool = False) -> None:
        """x is NaN if the solve fails."""
        (self.ksp.solveTranspose if transposed else self.ksp.solve)(b, x)
        if not self.ksp.is_converged:
            x.array[:] = np.nan

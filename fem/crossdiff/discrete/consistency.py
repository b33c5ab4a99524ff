"""Solves for the fields without a time derivative, with the others held."""

from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.errors import InputError
from crossdiff.runtime.callbacks import matrix_of
from crossdiff.runtime.libraries import PETSc

# They are solved once Newton's correction is below this share of their scales.
_SOLVED = 1e-7
# A matrix that takes a constant to this share of its diagonal does not determine it.
_SINGULAR = 1e-13
# In 3D, more unknowns than this are left to multigrid.
_MOST_FACTORIZED = 40_000


def consistent(system: System, t: float, state: Array) -> Array:
    """`state` gives the first guess. If that fails, zero, one and the species' sizes are tried."""
    if system.evolving == system.width:
        return state
    if not system.model.sums or system.inputs.keeps_tails:
        return _solved(system, t, state)
    system.inputs.keeps_tails = True  # a front has not yet been looked for
    try:
        return _solved(system, t, state)
    finally:
        system.inputs.keeps_tails = False


def _solved(system: System, t: float, state: Array) -> Array:
    problem, unknown = _Constraints(system, t), slice(system.evolving, len(system.case.species))
    sizes = system.largest(np.abs(state[:, : system.evolving]))
    for level in (None, *dict.fromkeys([0.0, 1.0, *sizes, -1.0] * bool(system.model.constraints))):
        guess = state.copy()
        if level is not None:
            guess[:, unknown] = level
        if (found := problem.solved(guess)) is not None:
            return found
    model = system.model
    if (loose := problem.undetermined()) is not None:
        raise InputError(
            f"{model.place(loose)}: this determines {model.fields[loose]} only up to a constant. Add a "
            f"term such as -{model.fields[loose]} or -mean({model.fields[loose]}), or give it a value on a boundary."
        )
    raise InputError(
        f"{model.place(system.evolving) if len(model.constraints) < 2 else '[constraints]'}: no values of "
        f"{', '.join(model.fields[system.evolving :])} were found that fit the species at t = {t:.6g}. "
        "There may be none, or no single solution; [initial] can give a first guess."
    )


class _Constraints:
    def __init__(self, system: System, t: float) -> None:
        self.system, self.t = system, t
        self._rows = np.flatnonzero(np.tile(system.mass == 0, system.space.owned))
        first = system.space.first * system.width
        self._places = PETSc.IS().createGeneral(
            (self._rows + first).astype(PETSc.IntType), system.comm
        )
        self._state, self._residual, self._whole = system.vector(), system.vector(), system.matrix()
        self._matrix: Any = None
        self._operator: Any = None
        self._given, self._image = system.vector(), system.vector()

    def _function(self, snes: Any, x: Any, out: Any) -> None:
        self._state.array[self._rows] = x.array_r
        self.system.residual(self.t, self._state, None, self._residual)
        out.array[:] = self._residual.array_r[self._rows]

    def _jacobian(self, snes: Any, x: Any, *matrices: Any) -> None:
        if x is not None:
            self._state.array[self._rows] = x.array_r
        self.system.jacobian(self.t, self._state, 0.0, self._whole)
        self._matrix = self._whole.createSubMatrix(self._places, self._places, self._matrix)
        self._operator = self._operator or self._matrix
        if self.system.model.sums:
            self.system.inputs.linearize(self.t, self._state)
            if self._operator is self._matrix:
                self._operator = matrix_of(self, self._matrix.getSizes()[0], self.system.comm)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """The Jacobian with its nonlocal part."""
        self._matrix.mult(x, y)
        self._given.array[self._rows], self._image.array[:] = x.array_r, 0
        self.system.inputs.subtract_change(self._given, self._image)
        y.array[:] += self._image.array_r[self._rows]

    def solved(self, guess: Array) -> Array | None:
        system = self.system
        guess.ravel()[system.fixed] = np.where(
            system.mass[system.fixed % system.width],
            guess.ravel()[system.fixed],
            system.fixed_values(self.t),
        )
        if system.model.sums:
            system.inputs.fill(self.t, guess)
        self._state.array[:] = guess.ravel()
        self._jacobian(None, None)
        x, residual = self._matrix.createVecs()
        x.array[:] = guess.ravel()[self._rows]
        snes = PETSc.SNES().create(system.comm)
        snes.setFunction(self._function, residual)
        snes.setJacobian(self._jacobian, self._operator, self._matrix)
        snes.setTolerances(rtol=1e-11, atol=0, stol=1e-11, max_it=50)
        self._choose_solver(ksp := snes.getKSP())
        step = x.duplicate()
        with np.errstate(all="ignore"):
            try:
                snes.solve(None, x)
                # Its own verdict does not tell round-off from failure, but one more correction does.
                self._function(snes, x, residual)
                ksp.setOperators(self._operator, self._matrix)
                ksp.solve(residual, step)
                is_finite = ksp.is_converged and np.isfinite(step.norm() + x.norm())
            except PETSc.Error:
                return None
        snes.destroy()
        if not is_finite or self.undetermined() is not None:
            return None
        state, change = guess, np.zeros(guess.shape)
        state.ravel()[self._rows], change.ravel()[self._rows] = (
            x.array_r - step.array_r,
            step.array_r,
        )
        return (
            state
            if (system.largest(np.abs(change)) <= _SOLVED * species_scales(system, state)).all()
            else None
        )

    def _choose_solver(self, ksp: Any) -> None:
        system = self.system
        is_large = system.space.dimension == 3 and self._matrix.size[0] > _MOST_FACTORIZED
        if is_large or not system.model.constraints:  # an auxiliary needs the mass matrix only
            ksp.setType("gmres")
            ksp.setTolerances(rtol=1e-12, max_it=2000)
            ksp.pc.setType("gamg" if system.model.constraints else "jacobi")
        else:
            ksp.setType("gmres" if system.model.sums else "preonly")
            ksp.setTolerances(rtol=1e-10, max_it=500)
            ksp.pc.setType("lu")
            ksp.pc.setFactorSolverType("mumps")

    def undetermined(self) -> int | None:
        """A constraint's unknown to which a constant can be added."""
        system, count = self.system, self.system.width - self.system.evolving
        constant, image = self._matrix.createVecs()
        diagonal = system.largest(np.abs(self._matrix.getDiagonal().array_r).reshape(-1, count))
        for number in range(len(system.model.constraints)):
            constant.array[:] = np.tile(np.arange(count) == number, system.space.owned)
            self._operator.mult(constant, image)
            if image.norm(PETSc.NormType.INFINITY) < _SINGULAR * diagonal[number]:
                return system.evolving + number
        return None

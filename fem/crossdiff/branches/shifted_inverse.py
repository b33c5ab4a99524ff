"""The operator (shift M - ∂F/∂u)⁻¹ M, and the eigenvalues nearest to the shift, by SLEPc."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.neutral.borders import BorderedSolvers, Borders
from crossdiff.discrete.upwinding import diffusion_added
from crossdiff.errors import SolverError
from crossdiff.linear.bordering import Bordered
from crossdiff.linear.factorization import Factorization
from crossdiff.linear.iterated_inverse import STALLED, iteration_of
from crossdiff.linear.nonlocal_solve import NonlocalSolver
from crossdiff.runtime.callbacks import matrix_of
from crossdiff.runtime.libraries import PETSc, SLEPc

# The eigenvalues of an immobile species crowd at a limit, and can be told apart only more loosely.
TOLERANCE, _IN_A_CROWD = 1e-10, 1e-4
MOST_RESTARTS = 300
# Each further vector of the Krylov space must be made orthogonal to all the others.
_MOST_ROOM = 100
# Seen from zero, the eigenvalues lie farther apart. A smaller space then does, and a restart that
# keeps this share of it in place of a half lets the search end sooner.
_ROOM_AT_ZERO, _KEPT_AT_ZERO = 13, 0.8


class NotConverged(SolverError):
    pass


class ShiftedInverse:
    """The base of the searches, which choose the shifts."""

    _room = 20
    """The Krylov space has at least this many vectors more than the eigenvalues that are sought."""

    def __init__(self, borders: Borders, is_crowded: bool) -> None:
        self._borders, system = borders, borders.system
        self.system, self._factors = system, Factorization(system, is_shifted=True)
        self._work, self._solved, self._units = (system.vector() for _ in range(3))
        self._solvers = BorderedSolvers(borders)
        self._operator: Any = None
        self._whole: tuple[bool, Bordered | NonlocalSolver] | None = None
        self._resize(system.space.owned * system.width)
        held = int(system.mass[system.fixed % system.width].sum())
        self._free = system.space.nodes * system.evolving - system.comm.allreduce(held)
        self._bordered: dict[bool, Bordered] = {}
        self._starts, self._rate, self.is_crowded = 0, 1.0, is_crowded
        self._misses: dict[complex, float] = {}
        self._transposed = self._has_failed = False
        self._mass: Any = None
        self._lent: Factorization | None = None

    @contextlib.contextmanager
    def borrowing(self, factors: Factorization | None) -> Iterator[None]:
        """Offers those of -∂F/∂u at the next state."""
        self._lent = factors
        try:
            yield
        finally:
            self._lent = None

    @property
    def _is_at_zero(self) -> bool:
        return self._factors is self._lent

    def _resize(self, size: int) -> None:
        """Of this rank's part of the vectors."""
        sizes = (size, self.system.comm.allreduce(size))
        if self._operator is None or self._operator.size[0] != sizes[1]:
            self._operator = matrix_of(self, sizes, self.system.comm)
            self._real, self._imaginary = self._operator.createVecs()

    def _vector(self, values: Array) -> Any:
        vector = self._real.duplicate()
        vector.array[:] = values
        return vector

    def mult(self, matrix: Any, x: Any, y: Any) -> None:
        """(shift M - A)⁻¹ M, for each species in units of its size; or with the transposes."""
        if self._has_failed:  # each further solve might take long to fail
            x.copy(y)
        elif self._transposed:
            self._mass.multTranspose(x, self._work)
            self._work.pointwiseDivide(self._work, self._units)
            self._solve(self._work, y)
            y.pointwiseMult(y, self._units)
        else:
            y.pointwiseMult(x, self._units)
            self._apply_mass(y, self._work)
            self._solve(self._work, y)
            y.array[:] /= self._units.array_r  # several times faster than PETSc's division
        self._finish(x, y)

    def _applied(self, values: Array) -> Array:
        self._real.array[:] = values
        self.mult(None, self._real, self._imaginary)
        return np.array(self._imaginary.array_r)

    def _generator(self) -> np.random.Generator:
        self._starts += 1
        return np.random.default_rng([self._starts, self.system.comm.rank])

    def _apply_mass(self, x: Any, out: Any) -> None:
        if self._mass is not None:
            self._mass.mult(x, out)
        elif self.system.lumped:
            out.pointwiseMult(x, self._lumped_mass)
        else:
            self.system.apply_mass(x, out)

    @cached_property
    def _lumped_mass(self) -> Any:
        ones, mass = self.system.vector(np.ones(self._units.local_size)), self.system.vector()
        self.system.apply_mass(ones, mass)
        return mass

    def _finish(self, x: Any, y: Any) -> None:
        y.scale(self._rate)
        if not y.norm() < 1e150:  # SLEPc does not recover from a NaN
            self._has_failed = True
            x.copy(y)

    def _solve(self, b: Any, x: Any) -> None:
        if self.system.model.sums:
            x.array[:] = self._nonlocal(*self._sides).solve(b.array_r)
        elif self._border.causes:
            x.array[:] = self._with_borders().solve(b.array_r)
        else:
            self._factors.solve_vector(b, x, self._transposed)

    def _unbordered(self, b: Array) -> Array:
        if self.system.model.sums:
            return self._nonlocal(*(side[:0] for side in self._sides)).solve(b)
        self._work.array[:] = b
        self._factors.solve_vector(self._work, self._solved)
        return np.array(self._solved.array_r)

    def _nonlocal(self, columns: Array, rows: Array) -> Bordered | NonlocalSolver:
        if self._whole is None or self._whole[0] != self._transposed:
            ksp, transposed = self._factors.ksp, self._transposed
            self._whole = transposed, self._solvers.at(self._state, ksp, columns, rows, transposed)
        return self._whole[1]

    def _with_borders(self) -> Bordered:
        if self._transposed not in self._bordered:
            self._bordered[self._transposed] = Bordered(
                self._factors.ksp, *self._sides, 0, self._transposed
            )
        return self._bordered[self._transposed]

    def _set_borders(self, state: Array, scaling: DriftScaling | None) -> None:
        self._border = border = self._borders.at(state)
        self._finite, self._sides = self._free - len(border.causes), (border.columns, border.rows)
        if (
            scaling
        ):  # any column serves for a mass, and one that is scaled like its row stays finite
            exponents = scaling.exponents.repeat(self.system.width)
            powers = np.array([1 if cause == "mass" else -1 for cause in border.causes])
            columns = border.columns * np.exp(np.minimum(np.outer(powers, exponents), 300))
            self._sides = columns, border.rows * np.exp(exponents)

    def _factor(self, state: Array, scaling: DriftScaling | None, shift: float) -> None:
        def change(matrix: Any) -> None:
            self._borders.adjust(self._border, matrix, is_shifted=True)
            if scaling:
                scaling.apply(matrix, self.system.comm)

        if self._is_at_zero:
            return
        self._bordered.clear()
        self._whole, self._state = None, state
        with diffusion_added(self.system, scaling.added if scaling else None):
            self._factors.factor(state, shift, change)

    def _mass_matrix(self, state: Array, scaling: DriftScaling | None) -> Any:
        """As the Jacobian under a shift so large that nothing else is left of it."""
        system, shift = self.system, 2.0**300
        mass = system.matrix() if self._mass is None else self._mass
        system.jacobian(0.0, system.vector(state), shift, mass)
        mass.scale(1 / shift)
        if scaling:
            scaling.apply(mass, system.comm)
        return mass

    def _round_off(
        self, shift: float, values: NDArray[np.complex128], vectors: list[Array]
    ) -> Array:
        """How far the transposed problem's eigenvalues differ, and the bound of the condition number."""
        system, self._transposed = self.system, True
        try:
            theirs, lefts = self._nearest(shift, len(values), [])
        except NotConverged:
            return np.abs(values - shift)
        finally:
            self._transposed = False
        errors, work = np.abs(values[:, None] - theirs).min(axis=1), system.vector()
        images = []
        for vector in vectors:
            self._mass.mult(system.vector(vector), work)
            images.append(np.array(work.array_r))
        weights = np.abs(self._mass.getDiagonal().array_r)
        overlaps = system.comm.allreduce(np.array(lefts) @ np.array(images).T)
        sizes = (system.comm.allreduce(np.square(each) @ weights) for each in (lefts, vectors))
        cosines = np.abs(overlaps) / np.sqrt(np.outer(*sizes))
        found = errors < np.abs(values - shift) * 1e-3
        reach = np.abs(values - shift)
        bound = np.minimum(1e-3 * TOLERANCE / np.maximum(cosines.max(axis=0), 1e-300), 1) * reach
        # The last few may simply be missing from the other list.
        is_last = ~found & (reach > np.abs(theirs - shift).max())
        return np.asarray(np.where(is_last, 0, np.maximum(errors, bound)))

    def _nearest(
        self,
        shift: float,
        count: int,
        known: list[Array],
        tolerance: float = TOLERANCE,
        restarts: int = MOST_RESTARTS,
    ) -> tuple[NDArray[np.complex128], list[Array]]:
        """The eigenvalues nearest to the shift, with real vectors that span their invariant space."""
        system = self.system
        count = min(count, self._finite)
        solver = SLEPc.EPS().create(system.comm)
        solver.setOperators(self._operator)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        room = self._real.size - len(known)
        spare = max(min(count, _MOST_ROOM), _ROOM_AT_ZERO if self._is_at_zero else self._room)
        solver.setDimensions(count, min(count + spare, room))
        if self._is_at_zero:
            solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
            solver.setKrylovSchurRestart(_KEPT_AT_ZERO)
            restarts = round(restarts / (2 - 2 * _KEPT_AT_ZERO))
        solver.setTolerances(max(tolerance, _IN_A_CROWD * self.is_crowded), restarts)
        if known:
            solver.setDeflationSpace([self._vector(vector) for vector in known])
        generator, self._has_failed = self._generator(), False
        solver.setInitialSpace([self._vector(generator.normal(size=self._real.local_size))])
        try:
            solver.solve()
            found = solver.getConverged()
        except PETSc.Error:
            found = 0
        inverses, vectors = [], []
        for index in range(min(found, self._finite)):
            inverses.append(solver.getEigenpair(index, self._real, self._imaginary))
            vectors.append(
                np.array((self._imaginary if inverses[-1].imag < 0 else self._real).array_r)
            )
        misses = [solver.getErrorEstimate(index) for index in range(len(inverses))]
        solver.destroy()
        if self._has_failed and iteration_of(self._factors.ksp):
            raise NotConverged(f"the eigenvalues were not found, as {STALLED}")
        if found < count or self._has_failed:
            raise NotConverged("the eigenvalues did not converge.")
        # Prescribed values and constraints give infinite eigenvalues.
        kept = [i for i, inverse in enumerate(inverses) if abs(inverse) > 1e-13 * abs(inverses[0])]
        values = shift - self._rate / np.array(inverses, complex)[kept]
        self._misses |= zip(values.tolist(), (misses[i] for i in kept), strict=True)
        return values, [vectors[i] for i in kept]

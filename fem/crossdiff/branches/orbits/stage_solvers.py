"""Solves the linearised equations of one step, which couple its stages:

    Σ_j slopes_ij M x_j / h - ∂F/∂u(U_i) x_i = b_i.

On a line they are factorised as a band. Elsewhere GMRES solves them, and the time stepper's own
preconditioner acts on one stage after another.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from crossdiff.arrays import Array
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.radau import one_shift_form
from crossdiff.discrete.system import System
from crossdiff.discrete.tuned.system import TunedSystem
from crossdiff.errors import SolverError
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.linear.solver import LinearSolver, Method, choose_method, direct_is_affordable
from crossdiff.runtime.libraries import PETSc

# The factors of all steps may take this many bytes.
_MOST_BYTES = 1e9
# Against this shift, ∂F/∂u is lost in round-off wherever M is not zero.
_HUGE_SHIFT = 2.0**300
_ITERATION = {
    "ksp_type": "gmres",
    "pc_type": "none",
    "ksp_gmres_restart": 40,
    "ksp_max_it": 200,
}
# No iteration aims below this relative residual, which a preconditioner in single precision allows.
_FINEST = 1e-6


class StepSolver(Protocol):
    def __call__(self, step: int, loads: Array, error: float, /) -> Array:
        """Both are (stages, flat state). The root mean square `error` is in the species' sizes."""


class StageSolvers:
    """Makes a `StepSolver` for each cycle. Any number of them can be in use at once."""

    def __init__(self, system: System) -> None:
        self.system, self._u, self._out = system, system.vector(), system.vector()
        self._bands: dict[int, _Band] = {}
        self._shared: _Preconditioner | None = None
        self._user = user_options(system.case.solver.petsc)
        self.method: Method = choose_method(system, self._user)

    @cached_property
    def _matrix(self) -> Any:
        return self.system.matrix()

    def entries(self, state: Array, shift: float = 0.0) -> tuple[Any, Any, Array]:
        """The rank's rows of shift M - ∂F/∂u, in compressed form."""
        self._u.array[:] = state
        self.system.jacobian(0.0, self._u, shift, self._matrix)
        return self._matrix.getValuesCSR()  # type: ignore[no-any-return]

    @cached_property
    def mass_entries(self) -> tuple[Any, Any, Array]:
        """M, in the pattern of the Jacobian."""
        state = np.ones(self.system.space.owned * self.system.width)
        *pattern, plain = self.entries(state)
        shifted = self.entries(state, _HUGE_SHIFT)[2]
        return pattern[0], pattern[1], (shifted - plain) / _HUGE_SHIFT

    @cached_property
    def _mass(self) -> Any:
        system = self.system
        if system.lumped:
            self._u.set(1.0)
            system.apply_mass(self._u, self._out)
            return np.array(self._out.array_r)
        sizes = ((system.space.owned * system.width, system.unknowns),) * 2
        mass = PETSc.Mat().createAIJ(sizes, csr=self.mass_entries, comm=system.comm)
        mass.eliminateZeros()
        return mass

    def mass(self, states: Array) -> Array:
        """M times each flat state along the last axis."""
        mass = self._mass
        if self.system.lumped:
            return np.asarray(mass * states)
        found = np.empty(states.shape)
        for index in np.ndindex(states.shape[:-1]):
            self._u.array[:] = states[index]
            mass.mult(self._u, self._out)
            found[index] = self._out.array_r
        return found

    def is_direct(self, cycle: Cycle) -> bool:
        system, (steps, stages) = self.system, cycle.values.shape[:2]
        if system.space.dimension > 1 or system.model.sums:
            return False
        band = 3 * stages * system.width * (system.space.degree + 1)
        return bool(8 * steps * stages * system.unknowns * band < _MOST_BYTES)

    def at(self, cycle: Cycle, scales: Array) -> StepSolver:
        """The system has the cycle's parameters whenever the solver is used."""
        if not self.is_direct(cycle):
            return _Iterated(self, cycle, scales)
        stages = cycle.values.shape[1]
        if stages not in self._bands:
            self._bands[stages] = _Band(self, stages)
        return self._bands[stages].factorized(cycle, scales)

    def preconditioner(self, scales: Array) -> "_Preconditioner":
        """Factors are kept for each step. The other methods follow from step to step."""
        if self.method == "direct":
            return _Preconditioner(self.system, self.method, self._user, scales)
        if self._shared is None or self._shared.linear.method != self.method:
            self._shared = _Preconditioner(self.system, self.method, self._user, scales)
        return self._shared

    def give_way(self) -> bool:
        """Changes to factors, if they can be had."""
        system = self.system
        may = system.case.solver.linear == "auto" and direct_is_affordable(system)
        if changes := may and self.method != "direct":
            self.method = "direct"
        return changes


class _Band:
    """Where the entries lie in LAPACK's storage. Every rank factorises the whole line."""

    def __init__(self, solvers: StageSolvers, stages: int) -> None:
        self._solvers, system = solvers, solvers.system
        starts, columns, mass = solvers.mass_entries
        self._first, size = system.space.first * system.width, system.unknowns
        rows = self._first + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        rows, columns, mass = map(self._gathered, (rows, columns, mass))
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
        self._order = reverse_cuthill_mckee(graph)
        self._places, self._fields = np.argsort(self._order), rows % system.width
        rows, columns = stages * self._places[rows], stages * self._places[columns]
        self._width = width = int(np.abs(rows - columns).max()) + stages - 1
        self._shape = (stages * size, 3 * width + 1)

        def stored(row: Any, column: Any) -> Any:
            return column * self._shape[1] + 2 * width + row - column

        own, self._has_mass = np.arange(stages)[:, None], mass != 0
        self._mass, self._of_jacobian = mass[self._has_mass], stored(rows + own, columns + own)
        self._of_mass = stored(rows[self._has_mass] + own[:, None], columns[self._has_mass] + own)

    def _gathered(self, values: Any) -> Any:
        comm = self._solvers.system.comm
        return values if comm.size == 1 else np.concatenate(comm.allgather(values), axis=-1)

    def factorized(self, cycle: Cycle, scales: Array) -> StepSolver:
        """The rows are in the species' units, for the choice of pivots."""
        width, factors, units = self._width, [], 1 / scales[self._fields]
        mass = cycle.scheme.slopes[..., None] * (self._mass * units[self._has_mass])
        for states, step in zip(cycle.values, cycle.steps * cycle.period, strict=True):
            band = np.zeros(self._shape)
            jacobians = np.array([self._solvers.entries(state)[2] for state in states])
            band.ravel()[self._of_mass] = mass / step
            band.ravel()[self._of_jacobian] += self._gathered(jacobians) * units
            factors.append(lapack.dgbtrf(band.T, width, width, overwrite_ab=True)[:2])
        own = self._places[self._first : self._first + cycle.values.shape[2]]
        of_rows = 1 / scales[self._order % len(scales)][:, None]

        def solve(step: int, loads: Array, _: float) -> Array:
            given, (band, pivots) = self._gathered(loads).T[self._order] * of_rows, factors[step]
            found = lapack.dgbtrs(band, width, width, given.ravel(), pivots, overwrite_b=True)[0]
            return np.asarray(found.reshape(given.shape)[own].T)

        return solve


class _Preconditioner:
    """Nearly the inverse of shift M - ∂F/∂u."""

    def __init__(self, system: System, method: Method, user: Any, scales: Array) -> None:
        self.linear = linear = LinearSolver(system, method, _FINEST, False, user, scales)
        self.ksp = PETSc.KSP().create(system.comm)
        self.ksp.setOperators(linear.operator, linear.approximation)
        linear.attach(self.ksp)
        options = SolverOptions(linear.options() | {"ksp_type": "preonly"}, {})
        self.ksp.setOptionsPrefix(options.prefix)
        self.ksp.setFromOptions()
        self._options: SolverOptions | None = options
        self._follows: object = None

    def follow(self, key: object, u: Any, shift: float) -> None:
        if key != self._follows:
            self._follows = key
            self.linear.update(self.ksp, 0.0, u, shift)
        if self._options:
            self.ksp.setUp()
            self._options = self._options.remove()  # type: ignore[func-returns-value]


class _Iterated:
    def __init__(self, solvers: StageSolvers, cycle: Cycle, scales: Array) -> None:
        self._solvers, self._system, self._cycle = solvers, solvers.system, cycle
        system, (_, stages, size) = solvers.system, cycle.values.shape
        self._scales, self._units = scales, np.tile(scales, system.space.owned)
        self._change, self._lower, exact = one_shift_form(stages)
        self._back, self._name = np.linalg.inv(self._change), object()
        self._for_rates = exact @ self._back
        self._at_once = np.flatnonzero(solvers.mass(np.ones(size)) == 0)
        self._u, self._x, self._y = (system.vector() for _ in range(3))
        self._product = system.apply_jacobian if isinstance(system, TunedSystem) else None
        self._jacobians: dict[tuple[int, int], Any] = {}
        self._kept: dict[int, _Preconditioner] = {}
        self._count = stages * system.unknowns
        sizes = ((stages * size, self._count),) * 2
        operator = PETSc.Mat().createPython(sizes, _Action(self._apply), comm=system.comm)
        self._given, self._found = operator.createVecs()
        self._ksp, options = PETSc.KSP().create(system.comm), SolverOptions(_ITERATION, {})
        self._ksp.setOperators(operator)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setFromOptions()
        options.remove()

    def __call__(self, step: int, loads: Array, error: float, /) -> Array:
        cycle = self._cycle
        self._step, self._length = step, cycle.steps[step] * cycle.period
        if step not in self._kept or self._kept[step].linear.method != self._solvers.method:
            self._kept[step] = self._solvers.preconditioner(self._scales)
        self._u.array[:] = cycle.scheme.weights @ cycle.values[step]
        self._kept[step].follow((self._name, step), self._u, self._lower[0, 0] / self._length)
        self._given.array[:] = self._preconditioned(loads)
        self._ksp.setTolerances(rtol=_FINEST, atol=error * np.sqrt(self._count))
        self._ksp.solve(self._given, self._found)
        if self._ksp.is_converged:
            return np.asarray(self._found.array_r.reshape(loads.shape) * self._units)
        if np.isfinite(self._given.norm()) and self._solvers.give_way():
            return self(step, loads, error)
        raise SolverError("the linear equations of a step along the orbit could not be solved.")

    def _apply(self, scaled: Array) -> Array:
        stages = scaled.reshape(self._cycle.values.shape[1:]) * self._units
        loads = self._cycle.scheme.slopes / self._length @ self._solvers.mass(stages)
        for stage, change in enumerate(stages):
            loads[stage] += self._times_jacobian(stage, change)
        return self._preconditioned(loads)

    def _times_jacobian(self, stage: int, change: Array) -> Array:
        system, key = self._system, (self._step, stage)
        self._u.array[:], self._x.array[:] = self._cycle.values[key], change
        if isinstance(system, TunedSystem) and self._product:
            system.linearize(0.0, self._u, 0.0)
            self._product(self._x, self._y)
        else:
            if key not in self._jacobians:
                self._jacobians[key] = system.matrix(factorized=False)
                system.jacobian(0.0, self._u, 0.0, self._jacobians[key])
            self._jacobians[key].mult(self._x, self._y)
        if system.model.sums:
            system.inputs.linearize(0.0, self._u)
            system.inputs.subtract_change(self._x, self._y)
        return np.asarray(self._y.array_r)

    def _preconditioned(self, loads: Array) -> Array:
        """Exact where nothing is stiff, and where there is no time derivative."""
        rows, ksp = self._for_rates @ loads, self._kept[self._step].ksp
        rows[:, self._at_once] = self._back @ loads[:, self._at_once]
        for stage, row in enumerate(rows):
            if stage and (coupling := self._lower[stage, stage - 1]):
                row -= self._solvers.mass(rows[stage - 1]) * (coupling / self._length)
            self._x.array[:] = row
            ksp.solve(self._x, self._y)
            row[:] = self._y.array_r
        return np.ravel(self._change @ rows / self._units)


class _Action:
    """A PETSc matrix from a function of arrays."""

    def __init__(self, function: Callable[[Array], Array]) -> None:
        self._function = function

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self._function(x.array_r)

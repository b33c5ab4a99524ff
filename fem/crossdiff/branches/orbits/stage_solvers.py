"""Solves the linearised equations of one step, which couple its stages:

    Σ_j slopes_ij M x_j / h - ∂F/∂u(U_i) x_i = b_i.

On a line or a small mesh they are factorised. Elsewhere GMRES solves them, and the time stepper's own
preconditioner acts on one stage after another.
"""

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.radau import one_shift_form
from crossdiff.discrete.system import System
from crossdiff.errors import SolverError
from crossdiff.linear.direct_inverse import factor_entries
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.linear.solver import LinearSolver, Method, choose_method, direct_is_affordable
from crossdiff.runtime.callbacks import matrix_of
from crossdiff.runtime.libraries import PETSc

# The factors of all steps may have the first many entries. Except on a line, an iteration is the
# faster once those of one step have the second.
_MOST_ENTRIES, _FEW_ENTRIES = 8e7, 1.5e6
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
        self._blocks: dict[int, _Blocks] = {}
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
        starts, columns, values = self.mass_entries
        starts = np.append(0, np.cumsum(kept := values != 0))[starts].astype(PETSc.IntType)
        return PETSc.Mat().createAIJ(
            sizes, csr=(starts, columns[kept], values[kept]), comm=system.comm
        )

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
        space, wanted = system.space, system.case.solver.linear
        if system.model.sums or (wanted == "krylov" and space.dimension):
            return False
        entries = stages**2 * factor_entries(space, system.width, space.nodes)
        return bool(
            steps * entries < _MOST_ENTRIES and (space.dimension < 2 or entries < _FEW_ENTRIES)
        )

    def at(self, cycle: Cycle, sizes: Array, shift: float) -> StepSolver:
        """With ∂F/∂u - shift M. `sizes` is (steps, fields). The system has the cycle's parameters at each use."""
        if not self.is_direct(cycle):
            return _Iterated(self, cycle, sizes, shift)
        stages = cycle.values.shape[1]
        if stages not in self._blocks:
            self._blocks[stages] = _Blocks(self, stages)
        return self._blocks[stages].factorized(cycle, sizes, shift)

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


class _Blocks:
    """The step's matrix, with a block for each pair of nodes. Every rank factorises the whole of it."""

    def __init__(self, solvers: StageSolvers, stages: int) -> None:
        self._solvers, system = solvers, solvers.system
        (starts, columns, mass), width, nodes = (
            solvers.mass_entries,
            system.width,
            system.space.nodes,
        )
        self._first, self._size = system.space.first * width, stages * width
        rows = self._first + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        rows, columns, mass = map(self._gathered, (rows, columns, mass))
        pairs, blocks = np.unique(rows // width * nodes + columns // width, return_inverse=True)
        pattern = np.searchsorted(pairs, nodes * np.arange(nodes + 1)), pairs % nodes
        self._pattern = [each.astype(PETSc.IntType) for each in pattern]
        self._fields, self._has_mass = rows % width, mass != 0
        corners = (
            blocks * self._size + self._fields * stages
        ) * self._size + columns % width * stages
        own = np.arange(stages)[:, None]
        self._mass, self._of_jacobian = mass[self._has_mass], corners + own * (self._size + 1)
        self._of_mass = corners[self._has_mass] + own[:, None] * self._size + own
        self._ordering = (
            "rcm" if system.space.dimension < 2 and not system.space.is_periodic else "nd"
        )
        self._x, self._b = (
            PETSc.Vec().createSeq(stages * system.unknowns, comm=PETSc.COMM_SELF) for _ in "xb"
        )

    def _gathered(self, values: Any) -> Any:
        comm = self._solvers.system.comm
        return values if comm.size == 1 else np.concatenate(comm.allgather(values), axis=-1)

    def factorized(self, cycle: Cycle, sizes: Array, shift: float) -> StepSolver:
        """The rows are in the species' units, for the choice of pivots within a block."""
        factors, x, b = [], self._x, self._b
        for states, step, scales in zip(
            cycle.values, cycle.steps * cycle.period, sizes, strict=True
        ):
            units = 1 / scales[self._fields]
            mass = cycle.scheme.slopes[..., None] * (self._mass * units[self._has_mass])
            entries = np.zeros(len(self._pattern[1]) * self._size**2)
            jacobians = np.array([self._solvers.entries(state, shift)[2] for state in states])
            entries[self._of_mass] = mass / step
            entries[self._of_jacobian] += self._gathered(jacobians) * units
            factors.append(self._factors_of(entries))
        own = slice(self._first, self._first + cycle.values.shape[2])
        of_rows = np.tile(1 / sizes, self._solvers.system.space.nodes)

        def solve(step: int, loads: Array, _: float) -> Array:
            b.array.reshape(-1, len(loads)).T[:] = self._gathered(loads) * of_rows[step]
            factors[step].apply(b, x)
            return np.array(x.array_r.reshape(-1, len(loads))[own].T)

        return solve

    def _factors_of(self, entries: Array) -> Any:
        matrix = PETSc.Mat().createBAIJ(
            self._x.size, self._size, csr=(*self._pattern, entries), comm=PETSc.COMM_SELF
        )
        factors = PETSc.PC().create(PETSc.COMM_SELF)
        factors.setOperators(matrix)
        factors.setType("lu")
        factors.setFactorOrdering(self._ordering)
        factors.setUp()
        return factors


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
    def __init__(self, solvers: StageSolvers, cycle: Cycle, sizes: Array, shift: float) -> None:
        self._solvers, self._system, self._cycle = solvers, solvers.system, cycle
        system, (_, stages, size) = solvers.system, cycle.values.shape
        self._sizes, self._shift = sizes, shift
        self._change, self._lower, exact = one_shift_form(stages)
        self._back, self._name = np.linalg.inv(self._change), object()
        self._for_rates = exact @ self._back
        self._at_once = np.flatnonzero(solvers.mass(np.ones(size)) == 0)
        self._u, self._x, self._y = (system.vector() for _ in range(3))
        self._product = system.apply_jacobian
        self._kept: dict[int, _Preconditioner] = {}
        self._count = stages * system.unknowns
        operator = matrix_of(self, (stages * size, self._count), system.comm)
        self._given, self._found = operator.createVecs()
        self._ksp, options = PETSc.KSP().create(system.comm), SolverOptions(_ITERATION, {})
        self._ksp.setOperators(operator)
        self._ksp.setOptionsPrefix(options.prefix)
        self._ksp.setFromOptions()
        options.remove()

    def __call__(self, step: int, loads: Array, error: float, /) -> Array:
        cycle = self._cycle
        self._step, self._length = step, cycle.steps[step] * cycle.period
        self._units = np.tile(self._sizes[step], self._system.space.owned)
        if step not in self._kept or self._kept[step].linear.method != self._solvers.method:
            self._kept[step] = self._solvers.preconditioner(self._sizes.max(axis=0))
        self._u.array[:] = cycle.scheme.weights @ cycle.values[step]
        self._kept[step].follow(
            (self._name, step), self._u, self._lower[0, 0] / self._length + self._shift
        )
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
        system = self._system
        self._u.array[:], self._x.array[:] = self._cycle.values[self._step, stage], change
        system.linearize(0.0, self._u, self._shift)
        self._product(self._x, self._y)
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

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array[:] = self._apply(x.array_r)

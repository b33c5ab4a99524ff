"""Steady states by PETSc SNES, with deflation, and by pseudo-transient continuation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.growth_box import growth_box, long_wave_rate
from crossdiff.branches.neutral.borders import BorderedSolvers, Borders
from crossdiff.discrete.scales import species_scales
from crossdiff.linear.factorization import steady_solver
from crossdiff.linear.iterated_inverse import iteration_of
from crossdiff.linear.nonlocal_jacobian import with_nonlocal_part
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.runtime.callbacks import weakly
from crossdiff.runtime.libraries import PETSc

# A state is converged when Newton's correction is below this share of each species' size.
CONVERGED = 1e-9
# In a damped step no species changes by more than this share of its size.
_LARGEST_CHANGE = 0.5
# To keep its sign, a value goes at most this share of the way to zero in a step.
_TO_ZERO = 0.9
_FADED, _VANISHED, _MISJUDGED = 1e-8, 1e-14, 1e-3
# A far front has an eigenvalue so small that round-off moves it for ever, by steps below the first
# share. Modes slower than the second share of the problem's rate are then held.
_WANDERING, _HELD = 1e-3, 1e-3
_ITERATIONS, _PSEUDO_STEPS = 60, 600
# An iteration finds each correction to this relative residual.
_INEXACT = 1e-6
# From this many unknowns, the factors are not kept from one solve to the next.
_LARGE = 50_000


class Newton:
    """Use as a context manager."""

    def __init__(self, borders: Borders) -> None:
        self.borders, self.system = borders, (system := borders.system)
        self._matrix, self._species = system.matrix(), len(system.case.species)
        self._user = user_options(system.case.solver.petsc)
        self._solvers = BorderedSolvers(borders)
        self._known: Sequence[Array] = ()
        self._floor: Array = np.ones(system.width)
        self._snes = snes = PETSc.SNES().create(system.comm)
        snes.setFunction(lambda _, u, out: system.residual(0.0, u, None, out), system.vector())
        snes.setJacobian(weakly(self._jacobian), self._matrix)
        defaults = {
            "snes_type": "newtonls",
            "snes_linesearch_type": "basic",
            "snes_max_it": _ITERATIONS,
        }
        self._inverse, linear = steady_solver(system, self._user, tolerance=_INEXACT)
        if self._inverse:
            self._inverse.attach(snes.ksp.pc)
        defaults |= linear
        self._defaults = defaults
        self._options = SolverOptions(defaults, self._user)
        snes.setOptionsPrefix(self._options.prefix)
        with self._options.blamed():
            snes.setFromOptions()
        snes.setLineSearchPreCheck(weakly(self._shape_step))
        snes.setConvergenceTest(weakly(self._test))

    def __enter__(self) -> "Newton":
        return self

    def __exit__(self, *error: object) -> None:
        self._options.remove()

    def option_warnings(self) -> tuple[str, ...]:
        """Of the user's PETSc options that have had no effect."""
        return self._options.warnings()

    @property
    def has_stalled(self) -> bool:
        """Whether an iteration has failed to solve a linear system."""
        return bool((iteration := iteration_of(self._snes.ksp)) and iteration.failures)

    def _jacobian(self, snes: Any, u: Any, matrix: Any, stored: Any) -> None:
        self._border = self.borders.at(np.array(u.array_r))
        self._linearize(u, self._shift, stored)
        self.borders.adjust(self._border, stored)
        if iteration := iteration_of(snes.ksp):  # `_shape_step` solves with the borders
            iteration.is_idle = bool(self._border.causes or self.system.model.sums)

    def _linearize(self, u: Any, shift: float, matrix: Any) -> None:
        self.system.jacobian(0.0, u, shift, matrix)
        if self.system.model.sums:
            self.system.inputs.linearize(0.0, u)
        if self._inverse:
            self._inverse.scales = species_scales(self.system, u.array_r)

    def _relative(self, difference: Array) -> Array:
        return (difference.reshape(-1, self.system.width) / self._scales)[:, : self._species]

    def _mean(self, values: Array) -> float:
        count = self.system.space.nodes * self._species
        return float(self.system.comm.allreduce(values.sum()) / count)

    def _shape_step(self, u: Any, step: Any) -> bool:
        """Border, deflate and damp the step, which SNES subtracts from u."""
        if (border := self._border).causes or self.system.model.sums:
            rates, excess = self._snes.getFunction()[0], self.borders.excess(u.array_r, border)
            solver = self._solvers.at(u.array_r, self._snes.ksp, border.columns, border.rows)
            load = rates.array_r + self.borders.frame_load(u.array_r, border)
            step.array[:] = solver.solve(load, excess)
        self._scales = np.maximum(self._floor, species_scales(self.system, u.array_r))
        relative = self._relative(step.array_r)
        self._size = float(self.system.largest(np.abs(relative)).max())
        # Newton on F Π(1 + 1/‖u - r‖²), which has no root at a known r, only rescales the step.
        pull = 0.0
        for root in self._known if self._size > 1e-5 else ():
            away = self._relative(u.array_r - root.ravel())
            square = self._mean(away**2) + 1e-300
            pull += 2 * self._mean(away * relative) / (square * (1 + square))
        factor = 1 / ((1 - pull) or 1e-300)
        step.scale(factor * min(1.0, _LARGEST_CHANGE / (abs(factor) * self._size + 1e-300)))
        if self._keeps_sign:
            step.array[:] = np.where(
                u.array_r >= 0, np.minimum(step.array_r, _TO_ZERO * u.array_r), step.array_r
            )
            self._size = float(self.system.largest(np.abs(self._relative(step.array_r))).max())
        return True

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        reasons = PETSc.SNES.ConvergedReason
        is_exact = norms[2] == 0 and not len(self.borders.masses.laws(self.system.parameters))
        if is_exact or (iteration and self._size <= CONVERGED):
            return int(reasons.CONVERGED_SNORM_RELATIVE)
        return int(reasons.ITERATING)

    def solve(
        self, guess: Array, known: Sequence[Array] = (), keep_sign: bool = False
    ) -> Array | None:
        """A steady state near `guess` that is none of the `known` ones; None if there is none."""
        self._known, self._size, self._keeps_sign = known, np.inf, keep_sign
        self._floor = self._scales = species_scales(self.system, guess)
        u = self.system.vector(guess)
        with self._options.blamed(), np.errstate(all="ignore"):
            self._shift = 0.0
            self._snes.solve(None, u)
            if not self._snes.is_converged and self._size < _WANDERING:
                self._shift = _HELD * self._fastest_rate(np.array(self.system.by_node(u)))
                self._snes.solve(None, u)
        if self._inverse and self.system.unknowns > _LARGE:
            self._inverse.release()
        state = np.array(self.system.by_node(u))
        if not (self._snes.is_converged and np.isfinite(u.norm())):
            return None
        if self._has_grown() and self._fastest_rate(state) < _FADED * self._fastest_rate(guess):
            return None  # it has run off to where the kinetics fade below round-off
        # What is left of a species that has vanished has no shape, and no size to scale by.
        given = self.system.largest(np.abs(guess.reshape(state.shape)))
        sizes = self.system.largest(np.abs(state))
        state[:, sizes < _VANISHED * np.where(self.system.mass > 0, given, self._floor)] = 0
        # A guess of zero gave no size to judge convergence by; the result does.
        is_misjudged = (given == 0) & (sizes > 0) & (sizes < _MISJUDGED * self._floor)
        if is_misjudged[: self.system.evolving].any():
            return self.solve(state, known, keep_sign)
        is_known = any(
            self.distance(state, root) < 1e-6 or self.borders.are_alike(state, root)
            for root in known
        )
        return None if is_known else state

    def _has_grown(self) -> bool:
        return bool((self._scales > 2 * self._floor)[: self._species].any())

    def _fastest_rate(self, state: Array) -> float:
        system = self.system
        if system.evolving < system.width:
            return max(long_wave_rate(system, state), growth_box(system, state)[0])
        rates = system.coefficients(0.0, system.space.points[: system.space.owned], state)[:, 1]
        return float(system.largest(np.abs(np.linalg.eigvals(np.nan_to_num(rates)))).max())

    def distance(self, first: Array, second: Array) -> float:
        return self._mean(self._relative(first - second) ** 2) ** 0.5

    def relax(self, guess: Array) -> Array | None:
        """Implicit steps that lengthen as the residual falls, and then Newton's method."""
        if self.borders.follows_waves:
            return None  # these steps would be in the frame at rest
        system, u = self.system, self.system.vector(guess)
        ts = PETSc.TS().create(system.comm)
        ts.setIFunction(
            lambda _, t, x, rate, out: system.residual(0.0, x, rate, out), system.vector()
        )
        whole = with_nonlocal_part(system, self._matrix) if system.model.sums else self._matrix
        ts.setIJacobian(
            lambda _, t, x, r, shift, a, p: self._linearize(x, shift, p), whole, self._matrix
        )
        ts.setTimeStep(0.2 / (self._fastest_rate(guess) or long_wave_rate(system, guess)))
        ts.setMaxTime(PETSc.INFINITY)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        if self._inverse:
            self._inverse.attach(ts.getSNES().ksp.pc)
        ts.setMaxSNESFailures(20)
        stepping = {
            "ts_type": "pseudo",
            "ts_pseudo_increment": 1.02,
            "ts_pseudo_frtol": 1e-7,
            "snes_type": "ksponly",
        }
        linear = {k: v for k, v in self._defaults.items() if not k.startswith("snes")}
        linear |= {"ksp_type": "gmres", "ksp_gmres_restart": 200} if system.model.sums else {}
        options = SolverOptions(
            linear | stepping,
            {k: v for k, v in self._user.items() if not k.startswith(("ts_", "snes_"))},
        )
        ts.setOptionsPrefix(options.prefix)
        try:
            ts.setFromOptions()
            for steps in range(_PSEUDO_STEPS // 4, _PSEUDO_STEPS + 1, _PSEUDO_STEPS // 4):
                ts.setMaxSteps(steps)
                if iteration := iteration_of(self._snes.ksp):
                    iteration.is_idle = False
                with np.errstate(all="ignore"):
                    ts.solve(u)
                if ts.diverged or not np.isfinite(u.norm()):
                    break
                if (state := self.solve(np.array(system.by_node(u)))) is not None:
                    return state
        except PETSc.Error:  # its way to say that the state has overflowed
            pass
        finally:
            options.remove()
        return None

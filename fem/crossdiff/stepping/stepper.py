"""Adaptive implicit time stepping with PETSc TS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.errors import SolverError
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.linear.solver import LinearSolver, Method, choose_method, direct_is_affordable
from crossdiff.runtime.internals import PETSC_ERR_FP
from crossdiff.runtime.libraries import PETSc
from crossdiff.stepping import error_control
from crossdiff.stepping.error_control import Progress
from crossdiff.stepping.invasion_fronts import Front, find_front

PDE_TOLERANCE, ODE_TOLERANCE = 1e-4, 1e-7
# A Rosenbrock stage is not iterated, so its linear solve must be more accurate than the step.
_LINEAR_SHARE = 0.5
# With coefficients that depend on t, no step is longer than this share of the run by default.
_FORCED_STEP = 0.005
# A step below this fraction of the time cannot move the clock much longer.
_COLLAPSED = 1e-13
# The run has stalled if this many steps advance the time by less than this fraction.
_STALL_STEPS, _STALL_ADVANCE = 2000, 1e-5
_OVERFLOW = 1e120
# An iteration that takes more than this, for each solve, gives way to a sturdier method. On the
# meshes where each species is factorised, factorising them together is not much dearer.
_MOST_ITERATIONS, _MOST_WITH_CHOLESKY = 40, 9
_RETRIES = 12
# A front's speed is set at its leading edge, which is too small for the error estimate to see. So
# steps are at most the first number over the growth rate; fronts are sought every so many steps.
_FRONT_STEP, _FRONT_STEPS = 0.25, 4
# A front has passed once it has not been found for this many steps.
_FRONT_MEMORY = 20


def _scheme(system: System, tolerance: float) -> dict[str, Any]:
    if not system.case.depends_on_time:
        # With PETSc's own safety factor, one step in seven is rejected while a pattern forms.
        scheme = {"ts_type": "rosw", "ts_rosw_type": "rodaspr", "ts_adapt_safety": 0.75}
        return scheme | {"snes_type": "ksponly"}
    # PETSc's Rosenbrock methods leave out ∂F/∂t, and lose their order where it is not zero.
    return {
        "ts_type": "bdf",
        "ts_bdf_order": 4,
        "ts_adapt_clip": "0.1,1.5",
    } | _newton(tolerance)


def _newton(tolerance: float) -> dict[str, Any]:
    return {
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_max_it": 8,
        "snes_rtol": max(tolerance * 1e-2, 1e-10),
        "snes_stol": max(tolerance * 1e-4, 1e-13),
    }


class Stepper:
    """Advances `state`, a vector of the system, in place. Use it as a context manager."""

    def __init__(self, system: System, state: Any, progress: Progress) -> None:
        times = system.case.time
        assert times is not None
        self.system, self.state, self.progress = system, state, progress
        self.tolerance = times.tolerance or (
            PDE_TOLERANCE if system.space.dimension else ODE_TOLERANCE
        )
        forced = _FORCED_STEP * times.end if system.case.depends_on_time else np.inf
        self._max_step = times.max_step or forced
        self.extent = measure_extent(system, system.by_node(state))
        self._start_size, self.change = self.extent.size, progress.motion
        self.iterations = self.solves = 0
        self._user = user_options(system.case.solver.petsc)
        self._previous, self._allowed = state.copy(), state.duplicate()
        self._stall_mark = (progress.steps, progress.time)
        self.front: Front | None = None
        """A front that runs into an unstable state, once one has been seen."""
        self.front_is_exposed = False
        """Whether an iterative solver had to step it."""
        self._front_seen = -np.inf
        self._usual = choose_method(system, self._user)
        self._build(self._method_for_front(self._residual_sizes()))

    def _method_for_front(self, change: Array) -> Method:
        """Looks for a front. While there is one, the solver should be a factorisation."""
        system, steps, found = self.system, self.progress.steps, None
        if system.space.dimension:
            found = find_front(system, self.progress.time, system.by_node(self.state), change)
        self.front, self._front_is_ahead = found or self.front, found is not None
        if found:
            self._front_seen = steps
        if steps - self._front_seen > _FRONT_MEMORY:
            return self._usual
        method: Method = "direct" if self._may_factorize() else self._usual
        self.front_is_exposed |= method != "direct"
        return method

    def _may_factorize(self) -> bool:
        return self.system.case.solver.linear == "auto" and direct_is_affordable(self.system)

    def _build(self, method: Method) -> None:
        system = self.system
        self.linear = linear = LinearSolver(
            system,
            method,
            min(_LINEAR_SHARE * self.tolerance, 1e-3),
            precise=self.front is not None,
            user=self._user,
        )
        self._ts = ts = PETSc.TS().create(system.comm)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setIFunction(
            lambda _, t, u, rate, out: system.residual(t, u, rate, out), system.vector()
        )
        ts.setIJacobian(
            lambda ts, t, u, rate, shift, *matrices: linear.update(
                ts.getSNES().getKSP(), t, u, shift
            ),
            linear.operator,
        )
        ts.setSolution(self.state)
        ts.setTime(self.progress.time)
        ts.setTimeStep(self.progress.step)
        ts.setMaxTime(PETSc.INFINITY)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setTolerances(atol=self._allowed, rtol=0.0)
        ts.setErrorIfStepFails(False)
        ts.setMaxSNESFailures(PETSc.UNLIMITED)
        linear.attach(ts.getSNES().getKSP())
        own_scheme = self._user.get("ts_type", "rosw") != "rosw"
        scheme = _newton(self.tolerance) if own_scheme else _scheme(system, self.tolerance)
        if self._user.get("ts_type") == "rosw":
            scheme["snes_type"] = "ksponly"
        defaults = {"ts_adapt_type": "basic", "ts_adapt_dt_min": 0} | scheme | linear.options()
        self.options = SolverOptions(defaults, self._user)
        ts.setOptionsPrefix(self.options.prefix)
        try:
            with self.options.blamed():
                ts.setFromOptions()
                ts.setUp()
        except BaseException:
            self.options.remove()
            raise
        self.progress.step = ts.getTimeStep()
        self._slow_steps, self._counts = 0, np.zeros(3, int)

    def __enter__(self) -> "Stepper":
        return self

    def __exit__(self, *error: object) -> None:
        self.options.remove()
        if error[0] is None:  # destroying is collective, and an error may be on one rank only
            self._ts.destroy()

    def advance(self, target: float, after_step: Callable[[float], bool]) -> bool:
        """Step until the time is `target`. Returns False if `after_step` did, to stop early."""
        while self.progress.time < target:
            self._step(target)
            if not after_step(target):
                return False
        return True

    def _step(self, target: float) -> None:
        system, progress = self.system, self.progress
        allowed = error_control.allowed_error(progress, self.extent, self.tolerance)
        for species, error in enumerate(allowed):
            self._allowed.array[species :: system.width] = error
        wanted = min(progress.step, self._max_step)
        if self.front and self._front_is_ahead:
            wanted = min(wanted, _FRONT_STEP / self.front.rate)
        if self.change.any():  # a state exactly at rest has nothing that could grow
            wanted = min(wanted, error_control.longest_step(system, progress.time, self.extent))
        # Equal steps to a near target, so that the last is never a sliver.
        remaining = target - progress.time
        step = remaining / np.ceil(remaining / wanted - 1e-9) if remaining < 4 * wanted else wanted
        step = step if np.isfinite(step) else remaining
        self.state.copy(self._previous)
        self._attempt(step)

        ts = self._ts
        whole = ts.getTime() == progress.time + step
        progress.time = target if whole and step == remaining else ts.getTime()
        progress.step = max(ts.getTimeStep(), wanted if whole and step < 0.5 * wanted else 0)
        progress.steps += 1
        state = system.by_node(self.state)
        self.extent = measure_extent(system, state)
        change = np.abs(state - system.by_node(self._previous))
        self.change = system.largest(change)
        error_control.record_step(progress, self.change, self.extent)
        self._check_advance(allowed)
        ts.monitor(progress.steps, progress.time, self.state)
        self._review()
        if progress.steps % _FRONT_STEPS == 1:
            method = self._method_for_front(change)
            if method != self.linear.method:
                self._rebuild(method)

    def _attempt(self, step: float) -> None:
        """One accepted step of at most `step`. TS shortens it some times before it gives up."""
        for _ in range(_RETRIES):
            ts = self._ts
            ts.setTime(self.progress.time)
            ts.setTimeStep(step)
            with self.options.blamed(), np.errstate(all="ignore"):
                try:
                    ts.step()
                    if not ts.diverged and np.isfinite(self.state.norm()):
                        return
                except PETSc.Error as error:
                    if error.ierr != PETSC_ERR_FP:
                        raise
            self._previous.copy(self.state)
            self.progress.rejected += 1
            method = self._give_way() if ts.getSNESFailures() else None
            if method is None:
                step = min(step, ts.getTimeStep()) / 10
                if step < _COLLAPSED * self.progress.time:
                    break
            self._rebuild(method or self.linear.method)  # an error leaves TS unusable
        raise self._failure(step, self._residual_sizes())

    def _residual_sizes(self) -> Array:
        residual = self.system.vector()
        self.system.residual(self.progress.time, self.state, None, residual)
        sizes = np.nan_to_num(
            np.abs(self.system.by_node(residual)), nan=_OVERFLOW, posinf=_OVERFLOW
        )
        return np.asarray(sizes / np.where(self.extent.size > 1e-100, self.extent.size, 1))

    def _check_advance(self, allowed: Array) -> None:
        progress, (steps, time) = self.progress, self._stall_mark
        stalled = False
        if progress.steps - steps >= _STALL_STEPS:
            stalled = progress.time - time < _STALL_ADVANCE * progress.time
            self._stall_mark = (progress.steps, progress.time)
        if (
            stalled
            or progress.step < _COLLAPSED * progress.time
            or self.extent.size.max() > _OVERFLOW
        ):
            change = self.system.by_node(self.state) - self.system.by_node(self._previous)
            raise self._failure(progress.step, np.abs(change) / allowed)

    def _failure(self, step: float, trouble: Array) -> SolverError:
        """`trouble` is largest at the node and species to blame, unless the solution blows up."""
        system, size = self.system, self.extent.size
        growth = size / (self._start_size.max() or 1.0)
        if blown := growth.max() > 1e3:
            trouble = np.abs(system.by_node(self.state))
        species = int(system.largest(trouble).argmax())
        point = system.where_largest(trouble[:, species])[1]
        name, when = system.case.species[species], f"t = {self.progress.time:.8g}"
        where = f" at {describe_point(point)}" if point.size else ""
        if blown:
            return SolverError(
                f"blow-up at {when}: |{name}| has reached {size[species]:.3g}{where}."
            )
        return SolverError(
            f"the step size collapsed to {step:.2g} at {when}; {name} changes fastest{where}. The "
            "solution may blow up there, or the equations may be singular or ill-posed."
        )

    def _review(self) -> None:
        """Count the work, and give up a preconditioner that does not suit this problem."""
        ts = self._ts
        counts = np.array([ts.getKSPIterations(), ts.getSNESIterations(), ts.getStepRejections()])
        (iterations, solves, rejected), self._counts = (counts - self._counts).tolist(), counts
        self.iterations += iterations
        self.solves += solves
        self.progress.rejected += rejected
        most = _MOST_WITH_CHOLESKY if self.linear.method == "species-cholesky" else _MOST_ITERATIONS
        self._slow_steps = self._slow_steps + 1 if iterations > most * solves else 0
        if self._slow_steps >= 3 and (method := self._give_way()):
            self._rebuild(method)

    def _give_way(self) -> Method | None:
        """The sturdier method that takes the place of the present one for good, if there is one."""
        if self.linear.method == "direct":
            return None
        self._usual = "direct" if self._may_factorize() else "multigrid"
        return None if self._usual == self.linear.method else self._usual

    def _rebuild(self, method: Method) -> None:
        self.options.remove()
        self._build(method)

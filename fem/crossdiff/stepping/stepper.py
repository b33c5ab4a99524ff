"""Adaptive implicit time stepping with PETSc TS."""

import operator
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent, measure_extent
from crossdiff.discrete.positivity import SignGuard
from crossdiff.discrete.scales import sizes_that_matter
from crossdiff.discrete.system import System
from crossdiff.discrete.upwinding import Upwinder
from crossdiff.errors import SolverError
from crossdiff.linear.petsc_options import SolverOptions, user_options
from crossdiff.linear.solver import LinearSolver, Method
from crossdiff.linear.species_units import differ_widely
from crossdiff.model import kinks
from crossdiff.runtime.callbacks import weakly
from crossdiff.runtime.internals import PETSC_ERR_FP
from crossdiff.runtime.libraries import PETSc
from crossdiff.stepping import error_control
from crossdiff.stepping.error_control import Progress
from crossdiff.stepping.failures import consistent_in_a_run, failure
from crossdiff.stepping.forcing import SAME_TIME, Forcing
from crossdiff.stepping.schemes import scheme_options, time_tolerance, users_number
from crossdiff.stepping.solver_choice import SolverChoice
from crossdiff.stepping.solver_feedback import SolverFeedback

# A Rosenbrock stage is not iterated, so its linear solve must be more accurate than the step. What
# multigrid leaves is rough, and would count in the step's own error, which is bounded at every node.
_LINEAR_SHARE, _MULTIGRID_SHARE = 0.5, 0.04
# With coefficients that depend on t, no step is longer than this share of the run by default.
_FORCED_STEP = 0.005
# A step below this fraction of the time cannot move the clock much longer.
COLLAPSED = 1e-13
# The run has stalled if this many steps advance the time by less than this fraction.
_STALL_STEPS, _STALL_ADVANCE = 2000, 1e-5
_OVERFLOW = 1e120
_RETRIES, _SCALE_STEPS = 16, 32
# A front's speed is set at its leading edge, which is too small for the error estimate to see. So
# steps are at most the first number over the growth rate; fronts are sought every so many steps.
_FRONT_STEP, _FRONT_STEPS = 0.25, 4
# A step is taken again if a density ends this many times the allowed error below zero, and if that is
# this share of its change too. Less is the mesh's doing, and no shorter step would help.
_UNDERSHOOT, _UNDERSHOOT_SHARE = 10, 0.5
_LIFT_SHARE, _CHATTER, FADING = 2, 0.1, 0.6
# Newton's method has converged once its correction is this share of the error that a step may make.
_NEWTON_SHARE, _NEWTON_TESTS = 0.1, {"snes_rtol", "snes_atol", "snes_stol"}


class Stepper:
    """Advances `state`, a vector of the system, in place. Use it as a context manager."""

    def __init__(
        self, system: System, state: Any, progress: Progress, kept: Sequence[bool] | None = None
    ) -> None:
        """`kept` marks the species that stay non-negative, unless their equations drain them."""
        times = system.case.time
        assert times is not None
        self.system, self.state, self.progress = system, state, progress
        self._user = user_options(system.case.solver.petsc)
        self.tolerance = time_tolerance(system.case, self._user)
        self._least_error = users_number(self._user, "ts_atol")
        self._user.acted |= {"ts_rtol", "ts_atol"}
        self.guard = SignGuard(system, kept or [False] * system.width, progress.bounds)
        self._has_edges = [f.has(kinks.step) for f in system.model.kinetics]
        self.forcing = Forcing(self._with_all_data(), times.end)
        self._jumps = self.forcing.between(
            progress.time * (1 - 3 * SAME_TIME)
        )  # one now is still ahead
        self.allowed = self._lifted = self._kick = np.zeros(system.width)
        if not progress.peak[: system.evolving].all():
            expected = error_control.expected_sizes(system, state, *self.forcing.moments(32))
            # A species that starts from nothing has no size yet to measure its error against.
            self._kick = self.tolerance * expected * (progress.peak == 0)
            progress.peak = np.where(progress.peak > 0, progress.peak, expected)
        self.stop = np.inf
        """No step passes this time. Unlike a target, it does not change the steps before it."""
        self._overlooked: Array | None = None
        self._upwinder = Upwinder(system)
        self._upwinder.follow(progress.time, system.by_node(state), True)
        forced = _FORCED_STEP * times.end if self._with_all_data().case.depends_on_time else np.inf
        self._max_step = times.max_step or forced
        self.extent = measure_extent(system, system.by_node(state))
        self.change = progress.motion
        self.iterations = self.solves = 0
        self._measure_scales()
        self.start_size = self.felt
        self._previous, self._allowed = state.copy(), state.duplicate()
        self._known = state.duplicate()
        self._known_at: float | None = None
        self._stall_mark = (progress.steps, progress.time)
        self.choice = SolverChoice(system, self._user)
        self._build(self.choice.for_fronts(progress, system.by_node(state), self._residual_sizes()))

    def _with_all_data(self) -> System:
        """The system whose expressions say what changes with time."""
        return self.system

    def _measure_scales(self) -> None:
        sizes = np.maximum(self.extent.size, self.progress.peak)
        state, t = self.system.by_node(self.state), self.progress.time
        self.felt = sizes_that_matter(self.system, t, state, sizes)
        self.scales = np.where(sizes > 0, np.minimum(1e6 * sizes, self.felt), self.felt)

    def _build(self, method: Method) -> None:
        system, share = self.system, _MULTIGRID_SHARE if method == "multigrid" else _LINEAR_SHARE
        self.linear = linear = LinearSolver(
            system,
            method,
            min(share * self.tolerance, 1e-3),
            precise=self.choice.front is not None,
            user=self._user,
            scales=self.felt,
        )
        self._ts = ts = PETSc.TS().create(system.comm)
        ts.setEquationType(PETSc.TS.EquationType.IMPLICIT)
        ts.setIFunction(weakly(self._function), system.vector())
        ts.setIJacobian(weakly(self._jacobian), linear.operator, linear.approximation)
        ts.setSolution(self.state)
        ts.setTime(self.progress.time)
        ts.setTimeStep(self.progress.step)
        ts.setMaxTime(PETSc.INFINITY)
        ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
        ts.setErrorIfStepFails(False)
        if (
            differ_widely(self.felt) or not system.mass.all()
        ) and not self._user.keys() & _NEWTON_TESTS:
            ts.getSNES().setConvergenceTest(weakly(self._newton_test))
        linear.attach(ts.getSNES().getKSP())
        scheme = scheme_options(system.case, self.tolerance, self._user)
        # A stage that fails leaves PETSc's Rosenbrock method with its old Jacobian for good.
        # With noise, a shorter step needs another source.
        is_rosenbrock = self._user.get("ts_type", scheme.get("ts_type")) == "rosw"
        ts.setMaxSNESFailures(1 if is_rosenbrock or system.case.noise else PETSc.UNLIMITED)
        self.options = SolverOptions(scheme | linear.options(), self._user)
        ts.setOptionsPrefix(self.options.prefix)
        try:
            with self.options.blamed():
                ts.setFromOptions()
                ts.setTolerances(atol=self._allowed, rtol=0.0)
                ts.setUp()
        except BaseException:
            self.options.remove()
            raise
        self.progress.step = ts.getTimeStep()
        self._feedback, self._counts = SolverFeedback(linear, self.tolerance), (0, 0, 0)

    def residual(self) -> Any:
        """-F of the present state. The next step's first stage uses it too."""
        self._known_at = self.clock(self.progress.time)
        self.system.residual(self._known_at, self.state, None, self._known)
        return self._known

    def _function(self, ts: Any, t: float, u: Any, rate: Any, out: Any) -> None:
        t, known_at, self._known_at = self.clock(t), self._known_at, None
        if t == known_at and u.equal(self._previous) and not rate.norm():
            self._known.copy(out)
        else:
            self.system.residual(t, u, rate, out)

    def _jacobian(self, ts: Any, t: float, u: Any, rate: Any, shift: float, *matrices: Any) -> None:
        self.linear.update(ts.getSNES().getKSP(), self.clock(t), u, shift)

    def _newton_test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        """PETSc's norms see only the species with the largest numbers, or the round-off of an auxiliary."""
        reasons = PETSc.SNES.ConvergedReason
        if not np.isfinite(norms[2]):
            return int(reasons.DIVERGED_FUNCTION_DOMAIN)
        if iteration:
            sizes = self.system.largest(np.abs(self.system.by_node(snes.getSolutionUpdate())))
            if (sizes <= _NEWTON_SHARE * np.array(self._allowed_by_field())).all():
                return int(reasons.CONVERGED_SNORM_RELATIVE)
        return int(reasons.ITERATING)

    def _allowed_by_field(self) -> list[float]:
        return error_control.with_other_fields(
            self.system, self.allowed, self.tolerance * self.felt
        )

    def __enter__(self) -> "Stepper":
        return self

    def __exit__(self, *error: object) -> None:
        self.options.remove()
        if error[0] is None:  # destroying is collective, and an error may be on one rank only
            self._ts.destroy()

    @property
    def lifted(self) -> Array:
        """By species, how far the last step ended beyond a bound."""
        return self._lifted

    @property
    def largest_size(self) -> Array:
        """By species, that beyond which the solution has blown up."""
        return np.asarray(_OVERFLOW * np.minimum(self.start_size, 1e30))

    def rows(self) -> tuple[Any, Extent]:
        """The time and the extent after the last `step`. If that took several, each has an axis more."""
        return self.progress.time, self.extent

    def overlook(self, error: Array) -> None:
        """The next few steps need not follow how these nodal errors die away on a new mesh."""
        self._overlooked = error.ravel()

    def clock(self, t: float) -> float:
        """The time at which the data are taken: on this step's side of any jump."""
        before, after = self._jumps
        return min(max(t, before * (1 + SAME_TIME) + sys.float_info.min), after * (1 - SAME_TIME))

    def pass_jump(self) -> bool:
        """If the data jump now, start afresh beyond that."""
        system, progress = self.system, self.progress
        if progress.time < self._jumps[1] * (1 - SAME_TIME):
            return False
        self._jumps = self.forcing.between(progress.time)
        self.state.array[system.fixed] = system.fixed_values(self.clock(progress.time))
        self.state.array[:] = consistent_in_a_run(
            system, self.clock(progress.time), system.by_node(self.state)
        ).ravel()
        self.extent = measure_extent(system, system.by_node(self.state))
        span = min(self._jumps[1], self.forcing.edges[-1]) - progress.time
        fresh = error_control.starting_progress(
            system, system.by_node(self.state), span or progress.time
        )
        progress.step = max(min(progress.step, fresh.step), 1e3 * COLLAPSED * progress.time)
        progress.motion = np.maximum(progress.motion, fresh.motion)
        middle = np.array([self.clock(progress.time + span / 2)])
        expected = error_control.expected_sizes(system, self.state, middle, np.array([span]))
        self._kick = self.tolerance * expected * (self.extent.size < self.tolerance * expected)
        self._ts.restartStep()
        return True

    def advance(self, target: float, after_step: Callable[[float], bool]) -> bool:
        """Step until the time is `target`. Returns False if `after_step` did, to stop early."""
        while self.progress.time < target:
            self.pass_jump()
            self.step(target)
            if not after_step(target):
                return False
        return True

    def step(self, target: float) -> None:
        """One step towards `target`. It ends on any jump of the data, which `pass_jump` must cross."""
        system, progress = self.system, self.progress
        if self._jumps[1] < target * (1 - SAME_TIME):
            target = self._jumps[1]
        allowed = error_control.allowed_error(progress, self.extent, self.tolerance, self.scales)
        # What the last step had to lift stirs the stiff modes, and no shorter step avoids that.
        self.allowed = allowed = (
            allowed + self._least_error + _LIFT_SHARE * self._lifted + self._kick
        )
        self._kick = FADING * self._kick
        by_node = self._allowed.array.reshape(-1, system.width)
        for species, error in enumerate(self._allowed_by_field()):
            by_node[:, species] = error
        if self._overlooked is not None:
            self._allowed.array[:] += self._overlooked
            self._overlooked = FADING * self._overlooked
        started, chosen = progress.time, progress.step
        wanted = min(progress.step, self._max_step, self.forcing.longest_step(progress.time))
        if system.model.delays and (past := system.inputs.delays.past):
            lags = system.inputs.delays.lags(progress.time)
            wanted = min(wanted, *(past.longest_step(progress.time - lag) for lag in lags))
        if self.choice.front and self.choice.front_is_ahead:
            wanted = min(wanted, _FRONT_STEP / self.choice.front.rate)
        if self.change.any():  # a state exactly at rest has nothing that could grow
            wanted = min(
                wanted, error_control.longest_step(system, progress.time, self.extent, self.felt)
            )
        remaining = target - progress.time
        step = self._length(wanted, remaining)
        if progress.time + step > self.stop * (1 + SAME_TIME):
            target = self.stop
            step = remaining = target - progress.time
        self.state.copy(self._previous)
        self._lifted = self._attempt(step)

        ts = self._ts
        whole = ts.getTime() == progress.time + step
        progress.time = target if whole and step == remaining else ts.getTime()
        progress.step = max(ts.getTimeStep(), wanted if whole and step < 0.5 * wanted else 0)
        progress.steps += 1
        beyond = self.guard.overshoots(
            self.clock(progress.time), system.by_node(self.state), self.extent
        )
        progress.bounds = self.guard.bounds
        if self._lifted.any() or beyond.any():
            self.guard.lift(self.state.array.reshape(-1, system.width), self._lifted, beyond)
            # Nodes at the edge of an extinction chatter, as the kinetics have no derivative there.
            chatter = (
                _CHATTER * self.tolerance * self.extent.size * (self._lifted > 0) * self._has_edges
            )
            self._kick, self._lifted = (
                np.maximum(self._kick, chatter),
                np.maximum(self._lifted, beyond),
            )
            self.extent = measure_extent(system, system.by_node(self.state))
        state = system.by_node(self.state)
        change = np.abs(state - system.by_node(self._previous))
        self.change = system.largest(change)
        error_control.record_step(progress, self.change, self.extent)
        self._check_advance(allowed)
        ts.monitor(progress.steps, progress.time, self.state)
        is_held_back = step == wanted == chosen and progress.step < 1.1 * step
        self._review(change / (progress.time - started) if is_held_back else None)
        self._upwinder.follow(progress.time, state, progress.steps % _FRONT_STEPS == 1)
        if progress.steps % _SCALE_STEPS == 1:
            self._measure_scales()
        if progress.steps % _FRONT_STEPS == 1:
            method = self.choice.for_fronts(progress, state, change)
            if method != self.linear.method:
                self._rebuild(method)

    def _length(self, wanted: float, remaining: float) -> float:
        """Equal steps to a near target, so that the last is never a sliver."""
        step = remaining / np.ceil(remaining / wanted - 1e-9) if remaining < 4 * wanted else wanted
        return step if np.isfinite(step) else remaining

    def _prepare(self, step: float) -> None:
        """Before each attempt at a step."""
        self._ts.setTime(self.progress.time)
        self._ts.setTimeStep(step)
        self.linear.aim_at(self._ts.getSNES().getKSP(), self.allowed)

    def _attempt(self, step: float) -> Array:
        """One accepted step of at most `step`, and how far it leaves each density below zero."""
        for attempt in range(_RETRIES):
            ts = self._ts
            self._prepare(step)
            with self.options.blamed(), np.errstate(all="ignore"):
                try:
                    ts.step()
                    finished = not ts.diverged and np.isfinite(self.state.norm(PETSc.NormType.N1))
                except PETSc.Error as error:
                    if error.ierr != PETSC_ERR_FP:
                        raise
                    finished = False
            if finished and (undershoots := self._undershoots(attempt > _RETRIES // 2)) is not None:
                return undershoots
            self._previous.copy(self.state)
            self.progress.rejected += 1
            is_stuck = attempt > 1 and ts.getSNESFailures()
            method = self.choice.sturdier_than(self.linear.method) if is_stuck else None
            if method is None:
                step = min(step, ts.getTimeStep()) / (3 if attempt < 2 else 10)
                if step < COLLAPSED * self.progress.time:
                    break
            self._rebuild(method or self.linear.method)  # an error leaves TS unusable
        raise self._failure(step, self._residual_sizes())

    def _undershoots(self, lenient: bool) -> Array | None:
        """None if the step has run through zero, and must be taken again."""
        system, state = self.system, self.system.by_node(self.state)
        extent = measure_extent(system, state)
        found = self.guard.undershoots(self.clock(self._ts.getTime()), state, extent.low)
        if found.any() and (large := found > _UNDERSHOOT * self.allowed).any() and not lenient:
            change = system.largest(np.abs(state - system.by_node(self._previous)))
            if (large & (found > _UNDERSHOOT_SHARE * change)).any():
                return None
        self.extent = extent
        return found

    def _residual_sizes(self) -> Array:
        residual = self.residual()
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
            or progress.step < COLLAPSED * progress.time
            or (self.extent.size > self.largest_size).any()
        ):
            change = self.system.by_node(self.state) - self.system.by_node(self._previous)
            raise self._failure(progress.step, np.abs(change) / allowed)

    def _failure(self, step: float, trouble: Array) -> SolverError:
        state, t = self.system.by_node(self.state), self.progress.time
        return failure(self.system, t, step, state, self.start_size, trouble, self.tolerance)

    def _review(self, rates: Array | None) -> None:
        """Count the work, and give up a solver that does not suit this problem."""
        ts = self._ts
        counts = ts.getKSPIterations(), ts.getSNESIterations(), ts.getStepRejections()
        iterations, solves, rejected = map(operator.sub, counts, self._counts)
        self.iterations, self.solves = self.iterations + iterations, self.solves + solves
        self.progress.rejected += rejected
        self._counts = counts
        if self._feedback.is_unfit(iterations, solves, rates) and (
            method := self.choice.sturdier_than(self.linear.method)
        ):
            self._rebuild(method)

    def _rebuild(self, method: Method) -> None:
        self.options.remove()
        self._build(method)

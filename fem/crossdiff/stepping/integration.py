"""A solution on its way through time, on whatever meshes its error asks for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.error.planning import Plan
from crossdiff.discrete.error.transfer import interpolated, transferred
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.positivity import SignGuard
from crossdiff.errors import SolverError
from crossdiff.stepping.failures import consistent_in_a_run
from crossdiff.stepping.forcing import SAME_TIME
from crossdiff.stepping.mass_balance import Balance, BalanceKeeper
from crossdiff.stepping.memory import Memory
from crossdiff.stepping.mesh_control import Decision, MeshControl
from crossdiff.stepping.noisy_stepper import NoisyStepper
from crossdiff.stepping.ode_stepper import OdeStepper, has_compiled_steps
from crossdiff.stepping.run_state import RunState, still_densities
from crossdiff.stepping.solution_checks import SolutionChecks
from crossdiff.stepping.stepper import Stepper

# The error in space is looked at after this many steps, on a mesh that adapts and on one that does not.
_ADAPTING_STEPS, _FIXED_STEPS = 8, 24
# A frame needs no look of its own if the solution has changed by less than this share since the last.
_UNCHANGED = 0.01


class Integration:
    """`settled` is the last state that has passed its check. Use it as a context manager."""

    past_kept = 1.0
    """In units of the longest delay."""

    def __init__(self, state: RunState) -> None:
        self.settled = self._looked = state
        has_mesh = state.problem.system.space.dimension
        self.control = MeshControl(state.problem) if has_mesh else None
        self.solves = self.iterations = self.most_unknowns = 0
        self.front_is_exposed = False
        self._rows: list[tuple[float, Extent]] = []
        self._set_out(state)

    def _set_out(self, state: RunState, on_new_mesh: bool = False) -> None:
        self.problem, self.system = state.problem, state.problem.system
        self.progress, self.space_error = replace(state.progress), replace(state.space_error)
        self._moved = np.zeros(self.system.width)
        self._lifted: Array = np.zeros(self.system.width)
        values, self._memory = state.values, None
        if self.system.model.delays:
            self._memory = Memory(state.problem, state.past, values, self.past_kept)
        if on_new_mesh or (state.past is None and self.system.case.history):
            values = consistent_in_a_run(
                self.system, state.progress.time * (1 - 2 * SAME_TIME), values
            )
        kind = NoisyStepper if self.system.case.noise else Stepper
        kind = OdeStepper if has_compiled_steps(self.system) else kind
        self.stepper = kind(self.system, self.system.vector(values), self.progress, state.kept)
        self.checks = SolutionChecks(self.system, state.densities, self.stepper.tolerance)
        self.checks.worst |= state.worst
        self.most_unknowns = max(self.most_unknowns, self.system.unknowns)
        t, stepper = self.stepper.clock(self.progress.time), self.stepper
        self._keeper = self.control and BalanceKeeper(
            self.system, state.balance, t, stepper.state, stepper.residual()
        )
        self._kinetics = self._typical_kinetics()

    def __enter__(self) -> "Integration":
        return self

    def __exit__(self, *error: object) -> None:
        self.stepper.__exit__(*error)

    @property
    def values(self) -> Array:
        return self.system.by_node(self.stepper.state)

    @property
    def balance(self) -> Balance:
        return self._keeper.balance if self._keeper else self.settled.balance

    @property
    def when(self) -> str:
        return f"t = {self.progress.time:.6g}"

    def _typical_kinetics(self) -> Array:
        """The mean of |∂f/∂u| over some nodes."""
        system, some = (
            self.system,
            slice(0, self.system.space.owned, self.system.space.owned // 200 + 1),
        )
        found = system.coefficients(
            self.progress.time, system.space.points[some], self.values[some]
        )
        sizes = np.abs(np.nan_to_num(found[:, 1], posinf=0, neginf=0)).sum(axis=0)
        rates = system.comm.allreduce(sizes) / system.comm.allreduce(len(found))
        if system.has_fixed:  # the flow through a held boundary is as stiff as its cells are thin
            spread = system.largest(
                np.abs(np.nan_to_num(found[:, 0])).reshape(len(found), system.width**2)
            )
            thinnest = -system.largest(-system.space.geometry.sizes).max() / system.space.degree**2
            rates += spread.reshape(rates.shape) / (
                thinnest * np.ptp(system.space.bounds, axis=0).max()
            )
        return np.asarray(rates)

    def step(self, target: float) -> None:
        """One step. If it fails for want of cells, the run goes back to the last check instead."""
        stepper, progress = self.stepper, self.progress
        if stepper.pass_jump():
            if not np.isclose(stepper.forcing.echoes, progress.time, rtol=1e-12, atol=0).any():
                self.space_error.rough_since = progress.time
            if self._memory:
                self._memory.add(progress.time, self.values, anew=True)
            if self._keeper:
                self._keeper.restart(stepper.clock(progress.time), stepper.residual())
        started = progress.time
        try:
            stepper.step(target)
        except SolverError:
            if progress.time > self._looked.progress.time and self._look().again:
                return
            raise
        self._rows.append(stepper.rows())
        if self._memory:
            self._memory.add(progress.time, self.values)
        self._moved += stepper.change
        self._lifted = np.maximum(self._lifted, stepper.lifted)
        faults = len(self.checks.worst)
        if min(stepper.extent.low.tolist()) < 0:
            self.checks.check_sign(
                self.when, self.values, stepper.extent, progress.peak, self.space_error.latest
            )
        if self._keeper:
            t = stepper.clock(progress.time)
            if isinstance(stepper, NoisyStepper):
                self._keeper.add_noise((started + t) / 2, stepper.added_mass)
            self._keeper.add_step(
                t,
                stepper.state,
                stepper.residual(),
                stepper.extent,
                stepper.allowed,
                self._kinetics,
            )
        if len(self.checks.worst) > faults:
            self._take_terms_as_written()

    def _take_terms_as_written(self) -> None:
        sizes = still_densities(self.system.model.fields, self.settled.sizes, self.checks.worst)
        if (problem := self.problem.with_densities(sizes)) is not self.problem:
            self._go_on_from(replace(self.state(), problem=problem))

    def settle(self, now: bool, is_frame: bool, keep: Callable[[], None]) -> None:
        """Check the steps since the last check, if that is due or wanted `now`.

        If they pass, `keep` is called, while the state is still on the mesh that computed it.
        """
        control, progress = self.control, self.progress
        if not self._rows:
            return
        adapts = control is not None and control.planner is not None
        steps = progress.steps - self._looked.progress.steps
        is_due = steps >= (_ADAPTING_STEPS if adapts else _FIXED_STEPS)
        if is_frame and control:
            is_new = (
                self._looked.progress.time <= self.space_error.rough_since
                or not self.space_error.where
            )
            is_due |= is_new or progress.time == control.saves[-1]
            is_due |= bool(
                (self.system.mass * self._moved > _UNCHANGED * self.stepper.extent.size).any()
            )
        if adapts and not (is_due or now or is_frame):
            return
        decision = self._look() if control and is_due else Decision()
        if decision.again:
            return
        if is_frame:
            self._note_frame()
        if adapts or is_due or is_frame or now:
            self.settled = self.state()
            self._looked = self.settled if is_due else self._looked
        keep()
        if decision.plan and control and progress.time < control.saves[-1]:
            self._move(decision.plan, decision.error)

    def state(self) -> RunState:
        return replace(
            self.settled,
            problem=self.problem,
            values=self.values.copy(),
            progress=replace(self.progress),
            kept=list(self.stepper.guard.kept),
            space_error=replace(self.space_error),
            balance=self.balance,
            worst=dict(self.checks.worst),
            start_on=None,
            past=self._memory.past if self._memory else None,
        )

    def take_rows(self) -> list[tuple[float, Extent]]:
        rows, self._rows = self._rows, []
        return rows

    def _look(self) -> Decision:
        if self.control is None or self.progress.time == self._looked.progress.time:
            return Decision()
        before = self._looked.progress.time, self._looked.values
        decision = self.control.check(
            self.system, self.progress, self.values, before, self.space_error, self._lifted
        )
        self._moved[:], self._lifted[:], self._kinetics = 0, 0, self._typical_kinetics()
        if decision.again and decision.plan:
            self._rows.clear()
            self._move(decision.plan, decision.error)
        return decision

    def _note_frame(self) -> None:
        self.checks.check_posedness(self.when, self.progress.time, self.values)
        self.checks.check_kernels(self.when, self.progress.time, self.values)
        ledger, species = self.space_error, int(self.space_error.latest.argmax())
        error = float(ledger.latest[species])
        ledger.worst = max(ledger.worst, error)
        is_noise = isinstance(self.stepper, NoisyStepper) and error < self.stepper.roughness()
        if error >= ledger.avoidable and not is_noise:
            ledger.avoidable = error
            ledger.where = f"of {self.system.model.fields[species]} at {self.when}"

    def _move(self, plan: Plan, error: Array) -> None:
        """Go on from the settled state, on the planned mesh."""
        assert self.control is not None
        state, past = self.settled, self.settled.past
        problem = self.problem.on(plan.layout)
        error = np.abs(interpolated(self.system.space, error, problem.system.space))
        if state.start_on:
            values = state.start_on(problem).values
        else:
            values = transferred(self.system, state.values, system := problem.system)
            values.ravel()[system.fixed] = system.fixed_values(
                state.progress.time * (1 - 2 * SAME_TIME)
            )
            below = system.largest(-values)
            SignGuard(system, state.kept).lift(values, np.maximum(below, 0) * state.kept)
            if past:
                past = past.with_stacked(
                    interpolated(self.system.space, past.stacked(), system.space)
                )
        discarded = self.progress.steps - state.progress.steps
        progress = replace(state.progress, rejected=self.progress.rejected + discarded)
        self._go_on_from(
            replace(state, problem=problem, values=values, progress=progress, past=past)
        )
        self.stepper.overlook(error)
        self.control.note_new_mesh(progress)

    def _go_on_from(self, state: RunState) -> None:
        self.solves += self.stepper.solves
        self.iterations += self.stepper.iterations
        self.front_is_exposed |= self.stepper.choice.front_is_exposed
        self.stepper.__exit__(None)
        self.settled = self._looked = state
        start_size = self.stepper.start_size
        self._set_out(state, on_new_mesh=state.start_on is None)
        self.stepper.start_size = start_size

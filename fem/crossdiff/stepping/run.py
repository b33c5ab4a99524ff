"""The course of one run: stepping from save time to save time, with frames and checkpoints."""

import contextlib
import itertools
import signal
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from crossdiff.discrete.resolution import remedy
from crossdiff.errors import CrossdiffError, SolverError
from crossdiff.runtime.launcher import has_terminal
from crossdiff.runtime.libraries import MPI
from crossdiff.runtime.signals import StopRequest
from crossdiff.stepping.error_control import longest_step
from crossdiff.stepping.integration import Integration
from crossdiff.stepping.run_state import Recorder, RunState
from crossdiff.stepping.solution_checks import space_warning
from crossdiff.stepping.stages import StagedIntegration

# How old the last checkpoint must be, in seconds, for a frame or for any step to bring a new one.
_CHECKPOINT_AT_FRAME, _CHECKPOINT_ANYWAY = 1.0, 60.0
# Nodes may be this share of a front's width, √(diffusion/growth), apart.
_FRONT_SPACING = 0.7
_KEPT_MESH = "With noise or in an ensemble the mesh is kept, so raise [domain] cells or degree."
_BAR = "{desc} {percentage:3.0f}%|{bar}| t = {n:.5g} of {total:.5g} [{elapsed}<{remaining}]"


def run_to_end(state: RunState, recorder: Recorder, bar: bool) -> None:
    """Leaves the status 'completed' or 'interrupted', or 'failed' and raises."""
    times = state.problem.case.time
    assert times is not None
    with StagedIntegration(state) as solution:
        recorder.begin(state)  # only now, as PETSc may refuse the user's options
        _Run(solution, recorder, bar).to_end(times.saves)


class _Run:
    def __init__(self, solution: Integration, recorder: Recorder, bar: bool) -> None:
        self.solution, self.recorder, self.comm = solution, recorder, solution.system.comm
        self.notes = list(solution.settled.notes)
        self._wants_bar = bar and has_terminal()
        self._bar: Any = None
        self._stop = StopRequest()
        self._started = self._checkpointed = time.perf_counter()
        self._writing = 0.0

    def to_end(self, saves: Sequence[float]) -> None:
        try:
            with self._stop, self._progress_bar(saves[-1]):
                finished = self._through(saves)
                self._checkpoint(is_last=True)
        except CrossdiffError as error:
            with contextlib.suppress(CrossdiffError):  # the disk may be what failed
                self._add_rows()
                self._summarize("failed", error=str(error))
            if isinstance(error, SolverError):
                error = type(error)(
                    f"{error} The {self.recorder.frames} frame(s) so far are in {self.recorder.path}."
                )
            error.warnings = tuple(self._warnings())
            raise error from None
        if finished:
            self._closing_checks()
            self._summarize("completed")
        else:
            self._summarize("interrupted", signal=signal.Signals(self._stop.signal).name)

    def _through(self, saves: Sequence[float]) -> bool:
        solution = self.solution
        if self.recorder.frames == 0:
            self.recorder.add_row(solution.progress.time, solution.stepper.extent)
            self._save_frame()
            self._checkpoint()
        for target in saves:
            while solution.progress.time < target:
                solution.step(target)
                stop, age = self._news()
                at_frame = solution.progress.time == target
                wait = _CHECKPOINT_AT_FRAME if at_frame else _CHECKPOINT_ANYWAY
                is_late = age > wait and solution.progress.time < saves[-1]
                solution.settle(stop or is_late, at_frame, partial(self._keep, at_frame, is_late))
                if stop:
                    return solution.progress.time >= saves[-1]
        return True

    def _keep(self, frame: bool, checkpoint: bool) -> None:
        self._add_rows()
        if self._bar is not None:
            self._bar.update(min(self.solution.progress.time, self._bar.total) - self._bar.n)
        # At a save time the checkpoint must follow the frame, or resuming would skip the frame.
        if frame:
            self._save_frame()
        if checkpoint:
            self._checkpoint()

    def _add_rows(self) -> None:
        for row in self.solution.take_rows():
            self.recorder.add_row(*row)

    def _progress_bar(self, end: float) -> Any:
        if not self._wants_bar:
            return contextlib.nullcontext()
        from tqdm import tqdm

        start = self.solution.progress.time
        self._bar = tqdm(desc="run", total=end, initial=start, bar_format=_BAR, leave=False)
        return self._bar

    def _news(self) -> tuple[bool, float]:
        """Whether any rank was told to stop, and the age of the last checkpoint."""
        news = np.array([self._stop.signal, time.perf_counter() - self._checkpointed])
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, news, MPI.MAX)
        self._stop.signal = self._stop.signal or int(news[0])
        return bool(news[0]), float(news[1])

    def _save_frame(self) -> None:
        started, solution = time.perf_counter(), self.solution
        self.recorder.use_mesh(solution.problem, solution.progress.time)
        self.recorder.add_frame(solution.progress.time, solution.values)
        self._writing += time.perf_counter() - started

    def _checkpoint(self, is_last: bool = False) -> None:
        started = time.perf_counter()
        self.recorder.use_mesh(self.solution.problem, self.solution.progress.time)
        self.recorder.add_checkpoint(replace(self.solution.state(), notes=tuple(self.notes)))
        self._checkpointed = time.perf_counter()
        self._writing += self._checkpointed - started
        if not is_last:
            self._summarize("running")

    def _closing_checks(self) -> None:
        solution, stepper, system = self.solution, self.solution.stepper, self.solution.system
        extent = stepper.extent
        at_rest = (
            system.mass * (stepper.change + extent.high - extent.low) <= 1e-11 * extent.size
        ).all()
        if at_rest and np.isfinite(
            longest_step(system, solution.progress.time, extent, stepper.felt)
        ):
            self.notes.append(
                "the run rests at a uniform state that may be unstable, as nothing disturbs it. "
                "Add noise() to [initial]."
            )
        if solution.front_is_exposed or stepper.choice.front_is_exposed:
            self.notes.append(
                "a front runs into an unstable state, where the iterative solver's errors grow and "
                'can start false fronts. If memory allows, set linear = "direct" in [solver].'
            )
        control, front = solution.control, stepper.choice.front
        is_stuck = control is not None and (control.planner is None or control.is_limited)
        if front is not None and is_stuck and front.wavenumber * system.spacing > _FRONT_SPACING:
            self.notes.append(
                f"the mesh is too coarse for a front of width {1 / front.wavenumber:.3g}, whose speed "
                f"may then be wrong by several percent. {remedy(solution.problem.domain)}"
            )
        self.notes += stepper.options.warnings()

    def _warnings(self) -> list[str]:
        solution, ledger = self.solution, self.solution.space_error
        found = [*self.notes, *solution.checks.warnings]
        if (domain := solution.problem.domain) is not None:
            found += solution.balance.warnings(
                solution.system.case.species[: solution.system.evolving], domain.error_limit
            )
            found += space_warning(domain, ledger.avoidable, ledger.where)
            if solution.problem.case.noise or (domain.adapts and not solution.problem.planner):
                found = [warning.replace(remedy(domain), _KEPT_MESH) for warning in found]
        return list(dict.fromkeys(found))

    def _summarize(self, status: str, **extra: Any) -> None:
        solution, elapsed = self.solution, time.perf_counter() - self._started
        stepper, progress, control = solution.stepper, solution.progress, solution.control
        species = solution.system.case.species
        self.recorder.update_summary(
            status=status,
            time=float(progress.time),
            steps=progress.steps,
            rejected_steps=progress.rejected,
            tolerance=stepper.tolerance,
            error_estimate=control and solution.space_error.worst,
            mass_balance=control
            and solution.balance.by_species(species[: solution.system.evolving]),
            meshes=control.meshes if control else 1,
            most_unknowns=solution.most_unknowns,
            non_negative=list(itertools.compress(species, stepper.guard.kept)),
            linear_solver=stepper.linear.method,
            linear_solves=solution.solves + stepper.solves,
            linear_iterations=solution.iterations + stepper.iterations,
            timings={"solve": elapsed - self._writing, "output": self._writing},
            warnings=self._warnings(),
            **extra,
        )

"""The course of one run: stepping from save time to save time, with frames and checkpoints."""

import contextlib
import signal
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem
from crossdiff.errors import CrossdiffError, SolverError
from crossdiff.runtime.launcher import has_terminal
from crossdiff.runtime.libraries import MPI
from crossdiff.runtime.signals import StopRequest
from crossdiff.stepping.error_control import Progress, longest_step, starting_progress
from crossdiff.stepping.solution_checks import SolutionChecks
from crossdiff.stepping.stepper import Stepper

# How old the last checkpoint must be, in seconds, for a frame or for any step to bring a new one.
_CHECKPOINT_AT_FRAME, _CHECKPOINT_ANYWAY = 1.0, 60.0
# Nodes may be this share of a front's width, √(diffusion/growth), apart.
_FRONT_SPACING = 0.7
_BAR = "{desc} {percentage:3.0f}%|{bar}| t = {n:.5g} of {total:.5g} [{elapsed}<{remaining}]"


@dataclass(frozen=True)
class RunState:
    """Where a run starts or goes on. `worst` holds what its checks have found so far."""

    problem: Problem
    values: Array
    progress: Progress
    densities: list[bool]
    notes: tuple[str, ...]
    worst: Mapping[str, tuple[float, str]] = field(default_factory=dict)


def state_at_start(problem: Problem, start: Start) -> RunState:
    assert problem.case.time is not None
    progress = starting_progress(problem.system, start.values, problem.case.time.end)
    notes = (*problem.warnings, *start.warnings)
    return RunState(problem, start.values, progress, start.densities, notes)


class Recorder(Protocol):
    """Keeps what a run produces."""

    @property
    def frames(self) -> int: ...
    @property
    def path(self) -> Path: ...
    def begin(self, state: RunState) -> None: ...
    def add_row(self, time: float, extent: Extent) -> None: ...
    def add_frame(self, time: float, values: Array) -> None: ...
    def add_checkpoint(self, state: RunState) -> None: ...
    def update_summary(self, timings: Mapping[str, float], **entries: Any) -> None: ...


def run_to_end(state: RunState, recorder: Recorder, bar: bool) -> None:
    """Leaves the status 'completed' or 'interrupted', or 'failed' and raises."""
    system, times = state.problem.system, state.problem.case.time
    assert times is not None
    with Stepper(system, system.vector(state.values), state.progress) as stepper:
        recorder.begin(state)  # only now, as PETSc may refuse the user's options
        _Run(state, stepper, recorder, bar).to_end(times.saves)


class _Run:
    def __init__(self, state: RunState, stepper: Stepper, recorder: Recorder, bar: bool) -> None:
        self.problem, self.stepper, self.recorder = state.problem, stepper, recorder
        self.system, self.progress, self.comm = (
            stepper.system,
            stepper.progress,
            stepper.system.comm,
        )
        self.checks = SolutionChecks(self.system, state.densities, stepper.tolerance)
        self.checks.worst |= state.worst
        self.notes = list(state.notes)
        self._wants_bar = bar and has_terminal()
        self._bar: Any = None
        self._stop = StopRequest()
        self._started = self._checkpointed = time.perf_counter()
        self._writing = 0.0

    def to_end(self, saves: Sequence[float]) -> None:
        try:
            with self._stop, self._progress_bar(saves[-1]):
                finished = self._through(saves)
                self._checkpoint()
        except CrossdiffError as error:
            with contextlib.suppress(CrossdiffError):  # the disk may be what failed
                self._summarize("failed", error=str(error))
            if not isinstance(error, SolverError):
                raise
            raise type(error)(
                f"{error} The {self.recorder.frames} frame(s) so far are in {self.recorder.path}."
            ) from None
        if finished:
            self._closing_checks()
            self._summarize("completed")
        else:
            self._summarize("interrupted", signal=signal.Signals(self._stop.signal).name)

    def _through(self, saves: Sequence[float]) -> bool:
        if self.recorder.frames == 0:
            self._record_step()
            self._save_frame()
            self._checkpoint()
        for target in saves:
            if target > self.progress.time:
                going = self.stepper.advance(target, self._after_step)
                if self.progress.time == target:
                    self._save_frame()
                    if self._age() > _CHECKPOINT_AT_FRAME and target < saves[-1]:
                        self._checkpoint()
                if not going:
                    break
        return self.progress.time >= saves[-1]

    def _progress_bar(self, end: float) -> Any:
        if not self._wants_bar:
            return contextlib.nullcontext()
        from tqdm import tqdm

        self._bar = tqdm(
            desc="run", total=end, initial=self.progress.time, bar_format=_BAR, leave=False
        )
        return self._bar

    def _state(self) -> np.ndarray:
        return self.system.by_node(self.stepper.state)

    def _when(self) -> str:
        return f"t = {self.progress.time:.6g}"

    def _age(self) -> float:
        return float(self.comm.bcast(time.perf_counter() - self._checkpointed))

    def _record_step(self) -> None:
        extent = self.stepper.extent
        self.recorder.add_row(self.progress.time, extent)
        self.checks.check_sign(self._when(), self._state(), extent, self.progress.peak)

    def _after_step(self, target: float) -> bool:
        self._record_step()
        if self._bar is not None:
            self._bar.update(min(self.progress.time, self._bar.total) - self._bar.n)
        news = np.array([self._stop.signal, time.perf_counter() - self._checkpointed])
        self.comm.Allreduce(MPI.IN_PLACE, news, MPI.MAX)
        self._stop.signal = self._stop.signal or int(news[0])
        # At a save time the checkpoint must follow the frame, or resuming would skip the frame.
        if news[1] > _CHECKPOINT_ANYWAY and self.progress.time < target:
            self._checkpoint()
        return not news[0]

    def _save_frame(self) -> None:
        started, t = time.perf_counter(), self.progress.time
        self.recorder.add_frame(t, self._state())
        if t > 0:
            self.checks.check_frame(self._when(), t, self._state(), self.stepper.extent)
        self._writing += time.perf_counter() - started

    def _checkpoint(self) -> None:
        started = time.perf_counter()
        found = self.checks.densities, tuple(self.notes), self.checks.worst
        self.recorder.add_checkpoint(RunState(self.problem, self._state(), self.progress, *found))
        self._checkpointed = time.perf_counter()
        self._writing += self._checkpointed - started
        self._summarize("running")

    def _closing_checks(self) -> None:
        extent = self.stepper.extent
        at_rest = (self.stepper.change + extent.high - extent.low <= 1e-11 * extent.size).all()
        if at_rest and np.isfinite(longest_step(self.system, self.progress.time, extent)):
            self.notes.append(
                "the run rests at a uniform state that may be unstable, as nothing disturbs it. "
                "Add noise() to [initial]."
            )
        front, system = self.stepper.front, self.system
        if self.stepper.front_is_exposed:
            self.notes.append(
                "a front runs into an unstable state, where the iterative solver's errors grow and "
                'can start false fronts. If memory allows, set linear = "direct" in [solver].'
            )
        if front is not None and front.wavenumber * system.spacing > _FRONT_SPACING:
            self.notes.append(
                f"the mesh is too coarse for a front of width {1 / front.wavenumber:.3g}, whose speed may then "
                "be wrong by several percent. Raise [domain] cells."
            )
        if unused := self.stepper.options.unused():
            self.notes.append(f"[solver] petsc: PETSc did not use {' '.join(unused)}.")

    def _summarize(self, status: str, **extra: Any) -> None:
        stepper, elapsed = self.stepper, time.perf_counter() - self._started
        seconds = {"solve": elapsed - self._writing, "output": self._writing}
        self.recorder.update_summary(
            status=status,
            time=float(self.progress.time),
            steps=self.progress.steps,
            rejected_steps=self.progress.rejected,
            tolerance=stepper.tolerance,
            linear_solver=stepper.linear.method,
            linear_solves=stepper.solves,
            linear_iterations=stepper.iterations,
            timings=seconds,
            warnings=list(dict.fromkeys([*self.notes, *self.checks.warnings])),
            **extra,
        )

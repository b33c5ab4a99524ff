"""The diagram while it grows: what the followers of steady states, orbits and curves share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from tqdm import tqdm

from crossdiff.arrays import Array
from crossdiff.branches.admissible import Admissible
from crossdiff.branches.continuation import Limits
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram import (
    Branch,
    BranchPoint,
    Curve,
    CurvePoint,
    Diagram,
    Nodal,
    SpecialPoint,
)
from crossdiff.branches.diagram_accuracy import Needs
from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.discrete.problem import Problem
from crossdiff.runtime.launcher import has_terminal
from crossdiff.runtime.signals import StopRequest
from crossdiff.stepping.solution_checks import space_warning


@dataclass(frozen=True)
class Seed:
    """A special point of a steady branch, from which an orbit or a curve may start."""

    special: SpecialPoint
    crossing: Crossing
    scales: Array
    """The sizes of the fields, against which the branch was measured there."""


@dataclass
class Record:
    """What has been found on one mesh, which is the `attempt`-th. `guess` is near the first state."""

    guess: Nodal
    may_refine: bool
    attempt: int = 1
    admissible: Admissible | None = None
    needs: Needs = field(default_factory=Needs)
    branches: list[Branch] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    special: list[SpecialPoint] = field(default_factory=list)
    seeds: list[Seed] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    finished: list[str] = field(default_factory=list)
    """The followers that are done."""


class DiagramRecorder(Protocol):
    """Keeps a diagram as it grows. To open again what a checkpoint left open goes on with it."""

    @property
    def path(self) -> Path: ...
    def open_branch(self, number: int, problem: Problem | None = None) -> Path:
        """`problem` has the branch's mesh, if that is not the diagram's."""

    def add_point(self, branch: int, point: BranchPoint, state: Array) -> None: ...
    def close_branch(self, branch: Branch) -> None: ...
    def open_curve(self, number: int) -> Path: ...
    def add_curve_point(self, curve: int, point: CurvePoint, state: Array) -> None: ...
    def close_curve(self, curve: Curve) -> None: ...
    def add_special(self, point: SpecialPoint) -> None: ...
    def update_summary(self, diagram: Diagram) -> None: ...
    def is_checkpoint_due(self) -> bool: ...
    def checkpoint(
        self, record: Record, follower: str, state: Any, problem: Problem | None
    ) -> None: ...
    def kept(self, follower: str) -> tuple[Any, Any] | None: ...


class Findings:
    """A new branch takes the number `len(branches)`."""

    def __init__(
        self,
        problem: SteadyProblem,
        name: str,
        limits: Limits,
        second: Range | None,
        record: Record,
        recorder: DiagramRecorder,
        stop: StopRequest,
    ) -> None:
        self.problem, self.name, self.limits, self.second = problem, name, limits, second
        self.record, self.recorder, self._stop = record, recorder, stop
        self.branches, self.special, self.seeds = record.branches, record.special, record.seeds
        self.warnings = record.warnings
        self.warnings += [w for w in problem.warnings if w not in self.warnings]
        self.interrupted = False
        self.bar = tqdm(desc="continue", unit=" points", leave=False, disable=not has_terminal())

    @property
    def is_given_up(self) -> bool:
        """Whether the diagram will be made again on a finer mesh."""
        return self.record.may_refine and bool(self.record.needs.wishes)

    def follow(self, follower: str, work: Callable[["Findings"], None]) -> None:
        """Does the work, unless it was finished before an interruption."""
        if self.interrupted or follower in self.record.finished:
            return
        work(self)
        self.problem.system.set_parameters(self.problem.case.parameters)
        if not self.interrupted:
            self.record.finished.append(follower)
            self.recorder.checkpoint(self.record, "", None, None)

    def keep(self, follower: str, state: Any, problem: Problem | None = None) -> bool:
        """Offers a moment from which the work can go on, and returns `must_stop`.

        `state` is a dataclass, with `Nodal` for the arrays on the mesh, which may be that of `problem`.
        """
        if not self.interrupted and (self.must_stop() or self.recorder.is_checkpoint_due()):
            self.recorder.checkpoint(self.record, follower, state, problem)
        return self.interrupted

    def kept(self, follower: str) -> tuple[Any, Any] | None:
        """The state and the problem, if the follower was interrupted."""
        return self.recorder.kept(follower)

    def must_stop(self) -> bool:
        """Whether a signal has reached any rank."""
        self.interrupted = bool(self.problem.system.comm.allreduce(self._stop.signal))
        return self.interrupted

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def add_special(self, point: SpecialPoint) -> None:
        self.recorder.add_special(point)
        self.special.append(point)

    def add_branch(self, branch: Branch) -> None:
        self.recorder.close_branch(branch)
        self.branches.append(branch)
        self.summarize("running")

    def add_curve(self, curve: Curve) -> None:
        self.recorder.close_curve(curve)
        self.record.curves.append(curve)
        self.summarize("running")

    def finish(self) -> Diagram:
        self.bar.close()
        return self.summarize("interrupted" if self.interrupted else "completed")

    def summarize(self, status: str) -> Diagram:
        problem, second, curves = self.problem, self.second, tuple(self.record.curves)
        lines: tuple[Branch | Curve, ...] = (*self.branches, *curves)
        error = max((p.error_estimate for line in lines for p in line.points), default=0.0)
        found = self.warnings + space_warning(problem.domain, error, "of the worst state")
        diagram = Diagram(
            problem.case.title,
            self.name,
            (self.limits.low, self.limits.high),
            status,
            tuple(
                sorted(
                    self.special, key=lambda p: (p.curve is not None, p.curve or p.branch, p.value)
                )
            ),
            tuple(self.branches),
            problem.system.unknowns,
            self.recorder.path,
            tuple(dict.fromkeys(found)),
            error,
            curves,
            second.name if second else None,
            (second.low, second.high) if second else None,
            problem.case.parameters[second.name] if second else None,
        )
        self.recorder.update_summary(diagram)
        return diagram

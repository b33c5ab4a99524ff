"""The diagram while it grows: what the followers of steady states, orbits and curves share."""

from dataclasses import dataclass

from tqdm import tqdm

from crossdiff.arrays import Array
from crossdiff.branches.continuation import Limits
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram import Branch, Diagram, DiagramRecorder, SpecialPoint
from crossdiff.branches.steady_problem import SteadyProblem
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


class Findings:
    """A new branch takes the number `len(branches)`."""

    def __init__(
        self,
        problem: SteadyProblem,
        name: str,
        limits: Limits,
        recorder: DiagramRecorder,
        stop: StopRequest,
    ) -> None:
        self.problem, self.name, self.limits = problem, name, limits
        self.recorder, self._stop = recorder, stop
        self.branches: list[Branch] = []
        self.special: list[SpecialPoint] = []
        self.seeds: list[Seed] = []
        self.warnings = list(problem.warnings)
        self.interrupted = False
        self.bar = tqdm(desc="continue", unit=" points", leave=False, disable=not has_terminal())

    def must_stop(self) -> bool:
        """Whether a signal has reached any rank."""
        self.interrupted = bool(self.problem.system.comm.allreduce(self._stop.signal))
        return self.interrupted

    def add_special(self, point: SpecialPoint) -> None:
        self.recorder.add_special(point)
        self.special.append(point)

    def add_branch(self, branch: Branch) -> None:
        self.recorder.close_branch(branch)
        self.branches.append(branch)
        self.summarize("running")

    def finish(self) -> Diagram:
        self.bar.close()
        return self.summarize("interrupted" if self.interrupted else "completed")

    def summarize(self, status: str) -> Diagram:
        problem, found = self.problem, list(self.warnings)
        error = max((p.error_estimate for b in self.branches for p in b.points), default=0.0)
        if problem.domain:
            found += space_warning(problem.domain, error, "of the worst state")
        diagram = Diagram(
            problem.case.title,
            self.name,
            (self.limits.low, self.limits.high),
            status,
            tuple(sorted(self.special, key=lambda point: (point.branch, point.value))),
            tuple(self.branches),
            problem.system.unknowns,
            self.recorder.path,
            tuple(dict.fromkeys(found)),
            error,
        )
        self.recorder.update_summary(diagram)
        return diagram

"""What the walks along branches of orbits share: the mesh with its solvers, and what has been found."""

import functools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.findings import Findings
from crossdiff.branches.orbits.accuracy import Judge, Orbit
from crossdiff.branches.orbits.branch_log import OrbitLog
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.equations import OrbitEquations
from crossdiff.branches.orbits.search import Found, moved
from crossdiff.branches.orbits.steps import Point, Stepper
from crossdiff.branches.orbits.switching import Departure
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.discrete.system import System

ORBITS = "orbits"
# By dimension, the most nodes that a mesh is refined to.
_MOST_NODES = {1: 3000, 2: 20_000, 3: 10_000}


@dataclass
class Way:
    """The walk along the open branch. `back` is where it will start in the other direction."""

    last: Point
    step: float
    direction: int = 1
    back: Point | None = None
    before: Array = field(default_factory=lambda: np.zeros(0))
    """log |μ| one point earlier."""
    last_step: float = 1.0
    count: int = 0
    amplitude: float = 0.0
    """The largest so far."""


@dataclass
class Progress:
    queue: list[Departure] = field(default_factory=list)
    logs: list[OrbitLog] = field(default_factory=list)
    way: Way | None = None
    """Along the last of the `logs`."""
    meshes: int = 0
    has_own_start: bool = True


class OrbitStore(Protocol):
    """Reads and writes whole orbits, of which a branch's frames hold one moment."""

    def first_orbit(self, problem: SteadyProblem) -> Found:
        """The one that the initial data lead to, which no Hopf point may be linked with."""

    def keep(self, folder: Path, point: int, system: System, cycle: Cycle) -> None: ...


class Workbench:
    """The open branch is the last of the `progress.logs`, and has the `folder`."""

    def __init__(
        self, findings: Findings, progress: Progress, problem: SteadyProblem, store: OrbitStore
    ) -> None:
        self.findings, self.progress, self.store, self.limits = (
            findings,
            progress,
            store,
            findings.limits,
        )
        self._parameters = functools.lru_cache(8)(
            lambda value: problem.case.parameters.changed({findings.name: value})
        )
        self._use(problem)

    def _use(self, problem: SteadyProblem) -> None:
        if planner := problem.planner:
            most = max(_MOST_NODES[problem.system.space.dimension], problem.system.space.nodes)
            problem = replace(
                problem, planner=replace(planner, most_nodes=min(most, planner.most_nodes))
            )
        span = self.limits.high - self.limits.low
        self.problem = problem
        self.equations = OrbitEquations(problem.borders, self._parameters, span)
        self.judge = Judge(problem, self.equations)
        self.stepper = Stepper(self.judge, self.limits)

    def move_to(self, finer: SteadyProblem) -> None:
        old = self.problem
        self.progress.queue = [
            replace(d, origin=moved(d.origin, old, finer), direction=moved(d.direction, old, finer))
            for d in self.progress.queue
        ]
        self._use(finer)

    def keep(self) -> bool:
        return self.findings.keep(ORBITS, self.progress, self.problem)

    def branch_through(self, mark: Array, slack: float, but: int | None = None) -> OrbitLog | None:
        logs = (log for log in self.progress.logs if log.number != but)
        return next((log for log in logs if log.passes(mark, self.equations.span, slack)), None)

    def record(
        self, cycle: Cycle, kind: str, verdict: tuple[int, bool | None, complex], error: float
    ) -> int:
        log = self.progress.logs[-1]
        point = log.described(self.equations, cycle, kind, verdict, error)
        state = cycle.values[-1, -1].reshape(-1, self.problem.system.width)
        self.store.keep(self.folder, point.point, self.problem.system, cycle)
        self.findings.recorder.add_point(log.number, point, state)
        self.findings.bar.update()
        return point.point

    def add(self, orbit: Orbit, kind: str = "", critical: tuple[int, ...] = ()) -> int:
        """At a special point the critical multipliers are neutral, not unstable."""
        found = orbit.multipliers
        unstable = int(np.count_nonzero(np.abs(np.delete(found.values, critical)) > 1))
        stable = (False if unstable else None) if kind else found.stable
        if not found.complete:
            self.findings.warnings.append(
                "along part of a branch of orbits, too many multipliers are large to be sure that none was missed."
            )
        largest = complex(found.values[0]) if len(found.values) else 0j
        return self.record(orbit.cycle, kind, (unstable, stable, largest), orbit.error)

    def open(self) -> None:
        """Again after an interruption, and on another mesh."""
        log = self.progress.logs[-1]
        self.folder = self.findings.recorder.open_branch(log.number, self.problem)
        self.equations.scales = log.scales

"""A run that goes on for as long as it is watched, and that can always go back to a good state."""

import bisect
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.case.stage_cases import obstacle
from crossdiff.case.stages import Dab
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.problem import Problem, prepare
from crossdiff.explore.course import Change, Course
from crossdiff.explore.documents import Document, as_case
from crossdiff.mesh.mesh_data import Layout
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.runtime.ranks import THIS_RANK
from crossdiff.stepping.run_state import RunState, state_at_start
from crossdiff.stepping.solution_checks import space_warning
from crossdiff.stepping.stages import STAGE_NOTE, StagedIntegration, with_case

# A frame is shown after this many seconds of stepping, however little time that has covered.
_FRAME_SECONDS = 0.03
# A variation below this share is no more than round-off.
_UNIFORM = 1e-9


@dataclass(frozen=True)
class Snapshot:
    """Plain data, from which another process can go on. `state` lacks its problem."""

    course: Course
    layout: Layout | None
    state: RunState


def _first_problem(course: Course) -> Problem:
    return prepare(as_case(course.first), THIS_RANK, in_time=True)


class LiveRun:
    """After an error, go on from `good` in a new one."""

    def __init__(self, course: Course, state: RunState) -> None:
        self.course, self.solution = course, StagedIntegration(state, is_live=True)
        self.case = as_case(course.document)
        self.rows: list[tuple[float, Extent]] = []
        """Of the steps since they were last taken away."""
        self.good = self._latest = self.snapshot()
        """At least a frame old, so that it lies well before a blow-up; or from the last change."""

    @classmethod
    def started(cls, course: Course) -> "LiveRun":
        state = state_at_start(on_stored_mesh(_first_problem(course)), starting_state)
        own = tuple(note for note in state.notes if note not in state.problem.warnings)
        return cls(course, replace(state, notes=own))

    @classmethod
    def restored(cls, snapshot: Snapshot) -> "LiveRun":
        course, problem = snapshot.course, _first_problem(snapshot.course)
        problem = problem.on(snapshot.layout) if snapshot.layout else problem
        state = replace(snapshot.state, problem=problem)
        return cls(course, with_case(state, as_case(course.latest))[0])

    def snapshot(self) -> Snapshot:
        nothing: Any = None
        state = replace(self.solution.state(), problem=nothing)
        return Snapshot(self.course, self.solution.system.space.layout, state)

    def close(self) -> None:
        self.solution.__exit__(None)

    @property
    def time(self) -> float:
        return float(self.solution.progress.time)

    @property
    def end(self) -> float:
        assert self.case.time is not None
        return self.case.time.end

    def takes(self, document: Document) -> bool:
        """Whether the solution can go on under this case."""
        return self.course.takes(document) and not obstacle(self.case, as_case(document))

    def advance(self) -> None:
        """By one frame."""
        frame, deadline = self.course.frame_time(self.end), time.perf_counter() + _FRAME_SECONDS
        started = self.time
        while True:
            if self.time >= (saves := self.course.saves)[-1]:
                self._make(replace(self.course, saves=(*saves, 2 * saves[-1])))
            if self.course.to_come and self.course.to_come[0].time <= self.time * (1 + 1e-12):
                change, *rest = self.course.to_come
                self._make(
                    replace(self.course, document=change.document, to_come=tuple(rest)), change.dabs
                )
                continue
            stops = [change.time for change in self.course.to_come[:1]]
            # An ODE takes many steps at once.
            self._step(min(*stops, started + frame if self.case.domain is None else np.inf, np.inf))
            if (
                self.time >= started + 0.9 * frame
                or self.time == self.end
                or time.perf_counter() > deadline
            ):
                break
        if self.time >= self._latest.state.progress.time + 0.9 * frame:
            self.good, self._latest = self._latest, self.snapshot()

    def _step(self, stop: float = np.inf) -> None:
        solution, saves = self.solution, self.course.saves
        target = saves[bisect.bisect_right(saves, self.time)]
        solution.step(target, stop)
        solution.settle(False, self.time == target, lambda: self.rows.extend(solution.take_rows()))

    def change(self, dabs: Sequence[Dab] = (), **members: Any) -> None:
        """Takes new `members` of the course. The stages that were still to come are dropped."""
        self.good = self.snapshot()
        self._make(replace(self.course, to_come=(), **members), dabs)
        self.good = self._latest = self.snapshot()

    def _make(self, course: Course, dabs: Sequence[Dab] = ()) -> None:
        solution, document, case = self.solution, course.for_solver(), None
        if document == course.latest:
            document = (
                course.latest
            )  # shared, or a long stroke would fill the snapshots with copies
        else:
            case = as_case(document)
        change = Change(self.time, document, tuple(dabs))
        solution.ahead.append((change.time, change.dabs, case))
        solution.end_stages()
        while solution.ahead:  # the last steps need a finer mesh
            self._step()
        self.course = replace(course, made=(*course.made, change))
        self.case = as_case(course.document)

    def warnings(self) -> list[str]:
        """Those that hold now."""
        solution = self.solution
        problem, worst = solution.problem, solution.checks.worst
        found = [*solution.settled.notes, *problem.warnings]
        found += [
            text for key, (_, text) in worst.items() if text and not key.startswith(STAGE_NOTE)
        ]
        if not problem.case.noise:
            found += space_warning(problem.domain, float(solution.space_error.latest.max()), "now")
        extent = solution.stepper.extent
        if problem.domain and (extent.high - extent.low <= _UNIFORM * extent.size).all():
            found.append("the state is uniform. Brush it, to see whether a pattern grows.")
        return list(dict.fromkeys(found))

    def saved(self) -> str:
        settled = {}
        if self.case.domain and self.case.domain.growth:  # its mesh is made for the size at the end
            domain = _first_problem(self.course).domain
            assert domain is not None
            chosen = {"cells": list(domain.cells or ()), "degree": domain.degree}
            settled = {k: v for k, v in (chosen | {"tolerance": domain.tolerance}).items() if v}
        return self.course.saved(self.time, settled)

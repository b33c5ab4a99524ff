"""Follows a branch, and then the branches that leave it, each once."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.admissible import Admissible, motion_of
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.branch_log import BranchLog
from crossdiff.branches.continuation import Stride, Walk, reversed_point, surviving_failure
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.departures import departures
from crossdiff.branches.diagram import Branch, BranchKind, BranchPoint
from crossdiff.branches.diagram_accuracy import DiagramAccuracy
from crossdiff.branches.findings import Findings, Seed
from crossdiff.branches.junctions import Junction, add_junction, has_more_symmetry
from crossdiff.branches.lyapunov import first_lyapunov_coefficient
from crossdiff.branches.steady_result import INCOMPLETE
from crossdiff.branches.switching import Kernel
from crossdiff.discrete.resolution import remedy
from crossdiff.errors import SolverError

BRANCHES = "branches"


@dataclass
class _Progress:
    """The branch in hand, and what is left to do. The first `switched` junctions have been opened."""

    log: BranchLog[BranchPoint]
    stride: Stride
    scales: Array
    junctions: list[Junction] = field(default_factory=list)
    switched: int = 0
    waiting: list[list[Point]] = field(default_factory=list)
    """At the junction that was opened last: the first points of branches, with their mirror images."""


def follow_steady_branches(findings: Findings, depth: int, most: int) -> None:
    _Explorer(findings).explore(depth, most)


class _Explorer:
    def __init__(self, findings: Findings) -> None:
        problem, name, limits = findings.problem, findings.name, findings.limits
        self.findings, self.name, self.limits = findings, name, limits
        self.record, self.recorder, self.warnings = (
            findings.record,
            findings.recorder,
            findings.warnings,
        )
        parameters = functools.lru_cache(8)(
            lambda value: problem.case.parameters.changed({name: value})
        )
        self.tracer = Tracer(problem.borders, parameters, limits.high - limits.low)
        self.accuracy = DiagramAccuracy(problem, self.tracer, self.record.needs)

    def explore(self, depth: int, most: int) -> None:
        """If a finer mesh may follow, this one is given up as soon as it fails on the first branch."""
        findings, needs = self.findings, self.record.needs
        if kept := findings.kept(BRANCHES):
            self.progress: _Progress = kept[0]
            self.tracer.measure_against(self.progress.scales)
            self.recorder.open_branch(self.progress.log.number)
        else:
            self._begin()
        while True:
            self._follow()
            is_given_up = findings.is_given_up and len(findings.branches) == 1
            if findings.interrupted or is_given_up or not self._switch(depth, most):
                break
        if needs.has_open_stretch:
            self.warnings.append(
                "along part of a branch the stability is undecided, as an eigenvalue is within its "
                "error of zero. The states may have a symmetry, or the mesh may hide the sign. "
                f"{remedy(self.accuracy.domain)}"
            )

    def _begin(self) -> None:
        value = self.findings.problem.case.parameters[self.name]
        start = self.accuracy.judged(self._start(np.append(self.record.guess, value)))
        self.record.admissible = Admissible.like(self.tracer, start)
        log = BranchLog[BranchPoint](0, None, 0, self.recorder.open_branch(0), start.position)
        self.progress = _Progress(log, Stride(start, start), self.tracer.scales)
        self._add(start)

    def _start(self, position: Array) -> Point:
        tracer = self.tracer
        tracer.start_scales(position)
        along = np.append(np.zeros(len(position) - 1), 1.0)
        for offset in (0, 1e-5, -1e-5):  # the case's own value may be a special point
            value = position[-1] + offset * tracer.span
            solved = tracer.correct(np.append(position[:-1], value), along)
            if solved and self.limits.low <= value <= self.limits.high:
                point = tracer.point(np.append(solved[0][:-1], value), solved[1])
                if offset or not has_more_symmetry(tracer, point):
                    return point
        raise SolverError(
            f"the steady state at {self.name} = {position[-1]:g} is singular. Start at another value."
        )

    def _follow(self) -> None:
        """The branch in hand, to its end. The first branch has two."""
        progress, log = self.progress, self.progress.log
        is_closed = self._walk()
        if log.number == 0 and log.direction > 0 and not (is_closed or self.findings.interrupted):
            start = reversed_point(progress.stride.start)
            log.turn_back(start)
            progress.stride = Stride(start, start)
            self._walk()
        names = log.number, log.parent, log.depth, log.pattern, log.folder
        kind: BranchKind = "wave" if self.tracer.borders.follows_waves else "steady"
        self.findings.add_branch(Branch(*names, log.in_order(), tuple(log.ends), kind))

    def _switch(self, depth: int, most: int) -> bool:
        """Takes the next branch in hand, if there is one."""
        progress = self.progress
        while progress.waiting or progress.switched < len(progress.junctions):
            is_new = not progress.waiting
            progress.switched += is_new
            junction = progress.junctions[progress.switched - 1]
            if is_new and (junction.depth >= depth or junction.is_spent):
                continue
            if len(self.findings.branches) >= most:
                self.warnings.append(
                    f"the limit of {most} branches was reached; not all branch points were followed."
                )
                return False
            self.tracer.measure_against(junction.scales)
            with surviving_failure(functools.partial(self._not_started, junction)):
                if is_new:
                    progress.waiting = self._departures(junction)
                elif self._leave(junction, progress.waiting.pop(0)):
                    return True
        return False

    def _place(self, junction: Junction) -> str:
        return f"{self.name} = {junction.crossing.point.value:.7g} on branch {junction.number}"

    def _not_started(self, junction: Junction, reason: str) -> None:
        self.warnings.append(
            f"no new branch could be started at {self._place(junction)}: {reason}."
        )

    def _departures(self, junction: Junction) -> list[list[Point]]:
        tracer, origin = self.tracer, junction.crossing.point
        if has_more_symmetry(tracer, origin):
            return []
        if not (classes := departures(tracer, Kernel(tracer, junction.crossing))):
            raise SolverError("Newton's method found none")
        return classes

    def _leave(self, junction: Junction, images: list[Point]) -> bool:
        """Whether they start a new branch."""
        if not self.limits.low <= images[0].value <= self.limits.high:
            return False
        if junction.ways:
            kernel = Kernel(self.tracer, junction.crossing)
            if any(kernel.is_among(point, junction.ways) for point in images):
                return False
        if how := motion_of(self.accuracy, images[0]):
            self.warnings.append(
                f"the pattern that is born at {self._place(junction)} {how.split()[0]}, so it is no "
                "steady state and is not followed."
            )
            return False
        first, origin = self.accuracy.judged(images[0]), junction.crossing.point
        if self._objection(first):
            return False
        folder = self.recorder.open_branch(number := len(self.findings.branches))
        self.progress.log = BranchLog(
            number, junction.number, junction.depth + 1, folder, origin.position
        )
        self.progress.stride = Stride(first, first)
        self._add(origin, "start")
        self._add(first)
        return True

    def _keep(self) -> bool:
        self.progress.scales = self.tracer.scales
        return self.findings.keep(BRANCHES, self.progress)

    def _objection(self, point: Point) -> str | None:
        assert self.record.admissible is not None
        return self.record.admissible.objection(self.accuracy, point)

    def _walk(self) -> bool:
        """Returns whether the branch has closed on itself."""
        log, stride = self.progress.log, self.progress.stride
        # Beyond a branch point of an earlier level, switching finds the rest of this branch.
        known = [junction for junction in self.progress.junctions if junction.depth < log.depth]
        targets = [*(junction.crossing.point for junction in known), stride.start]
        walk = Walk(self.tracer, stride, self.limits, targets, self._objection, self._keep)
        with surviving_failure(walk.stop):
            for item in walk:
                self.findings.bar.update()
                if isinstance(item, Crossing):
                    self._add_crossing(item)
                    continue
                has_joined = walk.arrival is not None and walk.arrival < len(known)
                self._add(self.accuracy.judged(item), "end" if has_joined else "")
                if not item.spectrum.complete:
                    self.findings.warn(INCOMPLETE)
        if walk.arrival is not None and walk.arrival < len(known):
            junction = known[walk.arrival]
            junction.ways.append(stride.last.position - junction.crossing.point.position)
            walk.end = f"it joins branch {junction.number}"
        log.ends.append(f"at {self.name} = {log.latest[-1]:.6g} {walk.end}")
        return walk.arrival == len(known)

    def _add(self, point: Point, kind: str = "") -> None:
        log = self.progress.log
        described, state = log.next_point(self.tracer, point, kind)
        self.recorder.add_point(log.number, described, state)
        log.points.append(described)

    def _add_crossing(self, crossing: Crossing) -> None:
        log, scales = self.progress.log, self.tracer.scales
        place = f"{crossing.kind} point near {self.name} = {crossing.point.value:.4g}"
        domain, error = self.accuracy.domain, self.accuracy.located(crossing)
        if error is None:
            self.warnings.append(
                f"this mesh has a {place} that a finer one does not confirm, so it is left out. {remedy(domain)}"
            )
            return
        point = replace(crossing.point, error=self.accuracy.judged(crossing.point).error)
        crossing = replace(crossing, point=point)
        self._add(point, crossing.kind)
        special = log.special(crossing, error)
        if crossing.kind == "hopf":
            with surviving_failure(
                lambda why: self.warnings.append(f"the {place} has no l1: {why}.")
            ):
                special = replace(special, l1=first_lyapunov_coefficient(self.tracer, crossing))
        self.findings.add_special(special)
        self.findings.seeds.append(Seed(special, crossing, scales))
        if crossing.kind == "branch":
            junction = Junction(crossing, log.number, log.depth, scales)
            add_junction(self.tracer, self.progress.junctions, junction)
        if not crossing.converged:
            self.warnings.append(f"the {place} is located only roughly.")
        elif error > self.accuracy.wanted(point.value):
            self.warnings.append(f"the {place} has an error of about {error:.1g}. {remedy(domain)}")

"""Follows the curve through each special point of a diagram, and those that meet it, each once."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point
from crossdiff.branches.branch_log import BranchLog
from crossdiff.branches.continuation import Stride, reversed_point, surviving_failure
from crossdiff.branches.curves.accuracy import CurveAccuracy
from crossdiff.branches.curves.log import CurveScribe
from crossdiff.branches.curves.passages import Passage, passages
from crossdiff.branches.curves.plane import borders_in_plane
from crossdiff.branches.curves.starts import PERSISTS, hopf_start, starts_at
from crossdiff.branches.curves.tracer import (
    CUSP,
    SECOND,
    TAKENS,
    CurveTracer,
    Singularity,
    SingularPoint,
)
from crossdiff.branches.curves.walk import CurveWalk, Event
from crossdiff.branches.diagram import Curve, CurvePoint
from crossdiff.branches.findings import Findings
from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.patterns import pattern_name
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem

CURVES = "curves"


@dataclass
class _Corner:
    """A Bogdanov-Takens point, with the curves through it that have been followed."""

    point: SingularPoint
    branch: int
    scales: Array
    has_hopf: bool = False
    has_steady: bool = False


@dataclass
class _Progress:
    """The first `opened` seeds have given their starts, of which some may be `waiting`."""

    scales: Array
    opened: int = 0
    waiting: list[SingularPoint] = field(default_factory=list)
    passed: list[Passage] = field(default_factory=list)
    corners: list[_Corner] = field(default_factory=list)
    log: BranchLog[CurvePoint] | None = None
    stride: Stride | None = None
    home: Passage | None = None
    """Where the curve in hand has started, unless that was at a corner."""


def follow_curves(findings: Findings, start_on: Callable[[Problem], Start], most: int) -> None:
    """`start_on` gives the initial data, whose masses may depend on the second parameter."""
    if not findings.seeds:
        return

    def report(reason: str) -> None:
        findings.warnings.append(f"no curve can be followed in two parameters: {reason}.")

    with surviving_failure(report):
        _CurveExplorer(findings, start_on).explore(most)


class _CurveExplorer:
    def __init__(self, findings: Findings, start_on: Callable[[Problem], Start]) -> None:
        problem, limits, second = findings.problem, findings.limits, findings.second
        assert second is not None
        self.findings, self.second, own = findings, second, problem.case.parameters
        self.line, self.warnings = own[second.name], findings.warnings
        self.seeds = sorted(findings.seeds, key=lambda seed: seed.special.kind == "hopf")
        ranges = Range(findings.name, limits.low, limits.high), second
        borders = borders_in_plane(problem, start_on, ranges, self.seeds[0].scales, self.warnings)
        parameters = functools.lru_cache(32)(
            lambda q, p: own.changed({second.name: q, findings.name: p})
        )
        spans = np.array([each.high - each.low for each in ranges[::-1]])
        self.tracer = CurveTracer(borders, parameters, spans)
        self.accuracy = CurveAccuracy(problem, self.tracer, findings.record.needs)
        self.scribe = CurveScribe(findings, self.accuracy, second.name)
        kept = findings.kept(CURVES)
        self.progress: _Progress = kept[0] if kept else _Progress(self.seeds[0].scales)

    def explore(self, most: int) -> None:
        findings, progress = self.findings, self.progress
        self.tracer.measure_against(progress.scales)
        if progress.log:
            findings.recorder.open_curve(progress.log.number)
            self._follow()
        while not findings.interrupted and (start := self._next_start()):
            if (number := len(findings.record.curves)) >= most:
                self.findings.warn(
                    f"the limit of {most} curves was reached; not all were followed."
                )
                return
            (point, branch), folder = start, findings.recorder.open_curve(number)
            progress.log = BranchLog(number, branch, 0, folder, point.position)
            progress.stride = Stride(point, point)
            self.scribe.add(progress.log, point, "" if progress.home else TAKENS)
            self._follow()

    def _not_started(self, place: str) -> Callable[[str], None]:
        return lambda reason: self.findings.warn(
            f"no curve could be started at the {place}: {reason}."
        )

    def _next_start(self) -> tuple[SingularPoint, int] | None:
        """With the branch that has led to it."""
        progress, tracer = self.progress, self.tracer
        while progress.waiting or progress.opened < len(self.seeds):
            is_new = not progress.waiting
            progress.opened += is_new
            seed = self.seeds[progress.opened - 1]
            place = f"{seed.special.kind} point {self.findings.name} = {seed.special.value:.7g}"
            tracer.measure_against(seed.scales)
            with surviving_failure(self._not_started(f"{place} on branch {seed.special.branch}")):
                if is_new:
                    inwards = 1 if 2 * self.line <= self.second.low + self.second.high else -1
                    progress.waiting = starts_at(tracer, seed, self.line, inwards)
                    continue
                point = progress.waiting.pop(0)
                kind = point.singularity.kind
                home = Passage.near(tracer, kind, point.position, point.tangent, self.line)
                if not any(map(home.is_like, progress.passed)):
                    progress.home = home
                    progress.passed.append(home)
                    return self.accuracy.with_error(point), seed.special.branch
        for corner in (c for c in progress.corners if not (c.has_hopf and c.has_steady)):
            point, progress.home, wants_hopf = corner.point, None, not corner.has_hopf
            corner.has_hopf = corner.has_steady = True
            tracer.measure_against(corner.scales)
            with surviving_failure(
                self._not_started(f"{TAKENS} point {self.scribe.place(point.position)}")
            ):
                if wants_hopf:
                    return hopf_start(tracer, point), corner.branch
                tests = {k: x for k, x in (point.singularity.tests or {}).items() if k != TAKENS}
                return replace(
                    point, singularity=replace(point.singularity, tests=tests)
                ), corner.branch
        return None

    def _in_hand(self) -> tuple[BranchLog[CurvePoint], Stride, Singularity]:
        log, stride = self.progress.log, self.progress.stride
        assert log and stride and isinstance(stride.start, SingularPoint)
        return log, stride, stride.start.singularity

    def _follow(self) -> None:
        log, stride, singularity = self._in_hand()
        has_one_side = singularity.kind == "hopf" and self.progress.home is None
        is_closed = self._walk()
        if log.direction > 0 and not (is_closed or has_one_side or self.findings.interrupted):
            start = reversed_point(stride.start)
            log.turn_back(start)
            self.progress.stride = Stride(start, start)
            self._walk()
        system = self.tracer.system
        mode = pattern_name(system, singularity.kernel.right[0].reshape(-1, system.width))
        names = log.number, singularity.kind, log.parent or 0, len(singularity.kernel.right)
        self.findings.add_curve(
            Curve(*names, log.pattern, mode, log.folder, log.in_order(), tuple(log.ends))
        )
        self.progress.log = self.progress.stride = None

    def _keep(self) -> bool:
        self.progress.scales = self.tracer.scales
        return self.findings.keep(CURVES, self.progress)

    def _objection(self, point: SingularPoint) -> str | None:
        admissible, singularity = self.findings.record.admissible, point.singularity
        assert admissible is not None
        if singularity.defect > PERSISTS:
            is_simple = len(singularity.kernel.right) == 1
            return "the branch point is destroyed" if is_simple else "its eigenvalues part"
        return admissible.objection(self.accuracy, point)

    def _walk(self) -> bool:
        """Returns whether the curve has closed on itself."""
        log, stride, _ = self._in_hand()
        targets = [] if self.progress.home else [stride.start]
        walk = CurveWalk(
            self.tracer, stride, self.findings.limits, targets, lambda _: None, self._keep
        )
        walk.ranges[SECOND], is_closed = (self.second.low, self.second.high), False
        with surviving_failure(walk.stop):
            for new in walk:
                assert isinstance(new, SingularPoint)
                self.findings.bar.update()
                last = Event("", new, 1.0)
                if (home := self._passed_home(stride, new)) is not None:
                    is_closed, last = True, replace(last, point=home, end="it closed on itself")
                if reason := next(filter(None, map(self._take, [*walk.events, last])), None):
                    walk.stop(reason)
                    break
        log.ends.append(f"at {self.scribe.place(log.latest)} {walk.end}")
        return is_closed or walk.arrival is not None

    def _passed_home(self, stride: Stride, new: Point) -> SingularPoint | None:
        """Notes the passages of a step, and returns the point at which the curve has closed."""
        progress, home = self.progress, self.progress.home
        assert isinstance(stride.last, SingularPoint) and progress.log
        for passage, position in passages(self.tracer, stride.last, new, self.line):
            progress.passed.append(passage)
            is_away = stride.count > 2 and progress.log.direction > 0
            if home and is_away and passage.is_like(home) and passage.way @ home.way > 0:
                return self.tracer.point(position, new.tangent)
        return None

    def _take(self, event: Event) -> str:
        """Stores it, and returns the reason why the curve ends there, if it does."""
        point = self.accuracy.with_error(event.point)
        if reason := self._objection(point):
            return reason
        log, _, own = self._in_hand()
        if event.kind not in (CUSP, TAKENS):
            self.scribe.add(log, point, event.kind, is_checked=event.is_exact)
        elif (
            self.scribe.add_special(log, point, event.kind, event.is_exact) and event.kind == TAKENS
        ):
            corner = self._corner_at(point, log.parent or 0)
            corner.has_hopf |= own.kind == "hopf"
            corner.has_steady |= own.kind != "hopf"
        return event.end

    def _corner_at(self, point: SingularPoint, branch: int) -> _Corner:
        for corner in (corners := self.progress.corners):
            if self.scribe.are_one(point.position, corner.point.position):
                return corner
        corners.append(_Corner(point, branch, self.tracer.scales))
        return corners[-1]

"""Follows the orbits that are born at a diagram's Hopf points, and then the branches that leave them."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.continuation import surviving_failure
from crossdiff.branches.crossings import StepTooLong, may_hide_crossings
from crossdiff.branches.diagram import Branch, SpecialPoint
from crossdiff.branches.findings import Findings
from crossdiff.branches.orbits.accuracy import Judge, Orbit, Study
from crossdiff.branches.orbits.branch_log import OrbitLog, mark_of, units_of
from crossdiff.branches.orbits.cycle import Cycle, along_parameter
from crossdiff.branches.orbits.ends import amplitude_and_slope, has_endless_period, objection
from crossdiff.branches.orbits.equations import Drifting, OrbitEquations
from crossdiff.branches.orbits.search import Found, moved
from crossdiff.branches.orbits.steps import Crossing, Point, Stepper
from crossdiff.branches.orbits.switching import Departure, from_crossing, from_hopf_point
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.discrete.resolution import remedy
from crossdiff.errors import SolverError

ORBITS = "orbits"
# The lengths that are tried for a branch's first step. It may change the parameter by this share of its range.
_FIRST_STEPS, _FIRST_CHANGE = (0.004, 0.016, 0.001, 0.05, 0.0002), 0.02
_SHORTEST_STEP, _SHORTEST_FOR_CROSSINGS, _AT_A_TIP = 1e-5, 1e-3, 0.01
# An orbit has shrunk to a point at this share of the branch's largest amplitude, and of the state.
_SHRUNK, _SMALL = 0.15, 0.02
# By dimension, the most nodes that a mesh is refined to.
_MOST_NODES, _MOST_MESHES = {1: 3000, 2: 20_000, 3: 10_000}, 12


@dataclass
class _Way:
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
class _Progress:
    queue: list[Departure] = field(default_factory=list)
    logs: list[OrbitLog] = field(default_factory=list)
    way: _Way | None = None
    """Along the last of the `logs`."""
    meshes: int = 0
    has_own_start: bool = True


def follow_orbits(
    findings: Findings, own_orbit: Callable[[SteadyProblem], Found], depth: int, most: int
) -> None:
    """`own_orbit` finds the one that the initial data lead to, which no Hopf point may be linked with."""
    if kept := findings.kept(ORBITS):
        _Follower(findings, *kept, depth, most).follow(own_orbit)
        return
    follower = _Follower(findings, _Progress(), findings.problem, depth, most)
    for seed in findings.seeds:
        if seed.special.kind == "hopf":
            follower.progress.queue += from_hopf_point(follower.equations, seed)
    follower.follow(own_orbit)


class _Follower:
    def __init__(
        self, findings: Findings, progress: _Progress, problem: SteadyProblem, depth: int, most: int
    ) -> None:
        self.findings, self.progress, self.depth, self.most = findings, progress, depth, most
        self.name, self.limits = findings.name, findings.limits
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
        self.problem, self.equations = (
            problem,
            OrbitEquations(problem.borders, self._parameters, span),
        )
        self.judge = Judge(problem, self.equations)
        self.stepper = Stepper(self.judge, self.limits)

    def _move_to(self, finer: SteadyProblem) -> None:
        old = self.problem
        self.progress.queue = [
            replace(d, origin=moved(d.origin, old, finer), direction=moved(d.direction, old, finer))
            for d in self.progress.queue
        ]
        self._use(finer)

    def follow(self, own_orbit: Callable[[SteadyProblem], Found]) -> None:
        findings, progress = self.findings, self.progress
        if progress.way:
            self.equations.scales = progress.logs[-1].scales
            self._walk(findings.recorder.open_branch(progress.logs[-1].number, self.problem))
        while (progress.queue or progress.has_own_start) and not self._keep():
            if len(findings.branches) >= self.most:
                findings.warnings.append(
                    f"the limit of {self.most} branches was reached; not all orbits were followed."
                )
                return
            # The first orbits come before all that leave them, and what leaves the case's own before the rest.
            progress.queue.sort(
                key=lambda d: (d.level, findings.branches[d.parent].parent is not None)
            )
            if progress.has_own_start and all(each.level for each in progress.queue):
                progress.has_own_start = False
                self._start_from(own_orbit)
            else:
                self._depart()

    def _keep(self) -> bool:
        return self.findings.keep(ORBITS, self.progress, self.problem)

    def _depart(self) -> None:
        start, reasons = self.progress.queue[0], list[str]()
        self.equations.scales, first = start.scales, None
        with surviving_failure(reasons.append):
            first = self._first_point(start)
        self.progress.queue.pop(0)
        if first is None:
            self.findings.warnings.append(
                f"no branch of orbits could be started at {self.name} = {start.origin.value:.7g} on "
                f"branch {start.parent}{''.join(f': {reason}' for reason in reasons)}."
            )
            return
        marks = [mark_of(self.equations, cycle) for cycle in (start.origin, first.cycle)]
        gap = np.linalg.norm(
            (marks[1] - marks[0]) / units_of(marks[0], start.scales, self.equations.span)
        )
        if not self.limits.low <= first.value <= self.limits.high or self._branch_through(
            marks[1], 0.2 * gap, start.parent
        ):
            return
        if objection(self.judge, self.findings.record.admissible, first):
            return
        log, folder = self._open(start.parent, start.level)
        self._record(
            start.origin,
            "start",
            (start.unstable, False if start.unstable else None, start.multiplier),
            0.0,
        )
        log.arclength = self.equations.norm(
            first.cycle.plus(-1.0, start.origin.on(first.cycle.mesh))
        )
        self._add(first.orbit)
        self.progress.way = _Way(first, min(2 * log.arclength, self.limits.step))
        self._walk(folder)

    def _first_point(self, start: Departure) -> Point | None:
        """So near that it hides no other special point, but far enough for its multipliers to be sure."""
        found = None
        for length in _FIRST_STEPS:
            guess = start.origin.plus(length, start.direction)
            try:
                point = self.stepper.point(guess, start.direction, start.unstable + 2)[0]
            except StepTooLong:
                continue
            if abs(point.value - guess.value) < _FIRST_CHANGE * self.equations.span:
                found, own = point, point.orbit.multipliers
                if (np.abs(np.abs(own.values) - 1) > own.margins).all():
                    break
        return found

    def _start_from(self, own_orbit: Callable[[SteadyProblem], Found]) -> None:
        value, first = self.problem.case.parameters[self.name], None
        self.problem.system.set_parameters(self.problem.case.parameters)
        with surviving_failure(lambda _: None):  # most data lead to no orbit
            found = own_orbit(self.problem)
            if found.problem.system is not self.problem.system:
                self._move_to(found.problem)
            cycle = replace(found.cycle, value=value)
            self.equations.scales = self.equations.sizes(cycle)
            if not self._branch_through(mark_of(self.equations, cycle), 1e-3):
                try:
                    first = self.stepper.point(cycle, along_parameter(cycle, 1), 2)[0]
                except StepTooLong:
                    return
        if first:
            first = replace(
                first, orbit=replace(first.orbit, cycle=replace(first.cycle, value=value))
            )
            folder = self._open(None, 0)[1]
            self._add(first.orbit)
            back = replace(first, tangent=first.tangent.times(-1.0))
            self.progress.way = _Way(first, self.limits.step / 3, back=back)
            self._walk(folder)

    def _branch_through(self, mark: Array, slack: float, but: int | None = None) -> OrbitLog | None:
        logs = (log for log in self.progress.logs if log.number != but)
        return next((log for log in logs if log.passes(mark, self.equations.span, slack)), None)

    def _open(self, parent: int | None, level: int) -> tuple[OrbitLog, Path]:
        branches = self.findings.branches
        depth = 0 if parent is None else branches[parent].depth + 1
        log = OrbitLog(len(branches), parent, depth, level, self.equations.scales, marks=[[]])
        self.progress.logs.append(log)
        return log, self.findings.recorder.open_branch(log.number, self.problem)

    def _record(
        self, cycle: Cycle, kind: str, verdict: tuple[int, bool | None, complex], error: float
    ) -> int:
        log = self.progress.logs[-1]
        point = log.described(self.equations, cycle, kind, verdict, error)
        state = cycle.values[-1, -1].reshape(-1, self.problem.system.width)
        self.findings.recorder.add_point(log.number, point, state)
        self.findings.bar.update()
        return point.point

    def _add(self, orbit: Orbit, kind: str = "", critical: tuple[int, ...] = ()) -> int:
        """At a special point the critical multipliers are neutral, not unstable."""
        found = orbit.multipliers
        unstable = int(np.count_nonzero(np.abs(np.delete(found.values, critical)) > 1))
        stable = (False if unstable else None) if kind else found.stable
        if not found.complete:
            self.findings.warnings.append(
                "along part of a branch of orbits, too many multipliers are large to be sure that none was missed."
            )
        largest = complex(found.values[0]) if len(found.values) else 0j
        return self._record(orbit.cycle, kind, (unstable, stable, largest), orbit.error)

    def _walk(self, folder: Path) -> None:
        progress, log = self.progress, self.progress.logs[-1]
        while way := progress.way:
            reasons: list[str] = []
            with surviving_failure(reasons.append):
                while not reasons:
                    reasons += filter(
                        None, ["it was interrupted" if self._keep() else self._advance(way)]
                    )
            log.ends.append(f"at {self.name} = {log.points[-1].value:.6g} {reasons[0]}")
            progress.way = None
            if way.back and not self.findings.interrupted and "closed" not in reasons[0]:
                progress.way, log.arclength = _Way(way.back, self.limits.step / 3, -1), 0.0
                log.marks.append([log.marks[0][0]])
        ordered = tuple(sorted(log.points, key=lambda point: point.arclength))
        self.findings.add_branch(
            Branch(
                log.number,
                log.parent,
                log.depth,
                log.pattern,
                folder,
                ordered,
                tuple(log.ends),
                "orbit",
            )
        )

    def _advance(self, way: _Way) -> str | None:
        """One step, or an attempt at it. Returns why the branch ends, if it does."""
        equations, limits, last, log = self.equations, self.limits, way.last, self.progress.logs[-1]
        if last.value == (limits.high if last.tangent.value > 0 else limits.low):
            return "it reached the end of the range"
        if way.count >= limits.steps:
            return f"it reached the limit of {limits.steps} steps"
        log.scales = equations.scales = np.maximum(log.scales, equations.sizes(last.cycle))
        amplitude, slope = amplitude_and_slope(equations, last)
        way.amplitude = max(way.amplitude, amplitude)
        if slope < -0.1 and amplitude < min(_SHRUNK * way.amplitude, _SMALL):
            return self._end_at_hopf_point(way, amplitude / -slope)
        way.step = min(way.step, 0.7 * amplitude / -slope) if slope < 0 else way.step
        try:
            new, study, crossings, is_easy = self._tried(way)
        except Drifting:
            raise
        except (StepTooLong, SolverError) as trouble:
            way.step /= 2
            reason = str(trouble).rstrip(".") or "Newton's method failed at the shortest step"
            return reason if way.step < _SHORTEST_STEP else None
        if self._refines(way, study, crossings):
            return None
        if self.stepper.passes_tip(last, new):
            return self._end_at_tip(way, new)
        if reason := objection(self.judge, self.findings.record.admissible, new):
            return reason
        start, length = log.arclength, way.direction * self._distance(last.cycle, new.cycle)
        for crossing in crossings:
            log.arclength = start + crossing.share * length
            self._add_crossing(crossing)
        log.arclength = start + length
        self._add(new.orbit)
        way.before, way.last, way.last_step = last.orbit.multipliers.heights, new, way.step
        way.step, way.count = min(way.step * (1.6 if is_easy else 1), limits.step), way.count + 1
        if has_endless_period(equations, log.points[-len(log.marks[-1]) :]):
            return "its period grows without bound, as it nears a homoclinic orbit"
        if way.back and way.count > 8 and self._has_closed(log):
            return "it closed on itself"
        return None

    def _has_closed(self, log: OrbitLog) -> bool:
        return replace(log, marks=[log.marks[0][-2:]]).passes(
            log.marks[0][0], self.equations.span, 1e-4
        )

    def _distance(self, first: Cycle, second: Cycle) -> float:
        return self.equations.norm(second.plus(-1.0, first.on(second.mesh)))

    def _tried(self, way: _Way) -> tuple[Point, Study, list[Crossing], bool]:
        new, study, is_easy = self.stepper.step(way.last, way.step)
        final = way.step < _SHORTEST_FOR_CROSSINGS
        now, later = (p.orbit.multipliers.heights for p in (way.last, new))
        is_whole = not final and new.value not in (self.limits.low, self.limits.high)
        if is_whole and may_hide_crossings(way.before, now, later, way.step / way.last_step):
            raise StepTooLong
        if self.stepper.passes_tip(way.last, new) and way.step > _AT_A_TIP:
            raise StepTooLong
        return new, study, self.stepper.crossings(way.last, new, final), is_easy

    def _wanted(self, value: float) -> float:
        """The error that a special point may have."""
        return self.judge.tolerance * max(abs(value), 0.01 * self.equations.span)

    def _refines(self, way: _Way, study: Study, crossings: list[Crossing]) -> bool:
        """If the step needs a finer mesh and gets one, all that is still needed moves there."""
        progress, old = self.progress, self.problem
        needs = [(self.judge.space_excess(study), study)]
        needs += [
            (min(c.error / self._wanted(c.study.orbit.cycle.value), 300), c.study)
            for c in crossings
        ]
        excess, study = max(needs, key=lambda need: need[0])
        if excess <= 1 or progress.meshes >= _MOST_MESHES or old.planner is None:
            return False
        progress.meshes += 1
        if (finer := self.judge.refined(study, excess)) is None:
            return False
        self._move_to(finer)
        self.equations.scales = progress.logs[-1].scales

        def again(point: Point) -> Point:
            guess, tangent = (moved(each, old, finer) for each in (point.cycle, point.tangent))
            try:
                return self.stepper.point(guess, tangent, point.orbit.multipliers.unstable + 2)[0]
            except StepTooLong:
                return Point(replace(point.orbit, cycle=guess), tangent)

        self.findings.recorder.open_branch(progress.logs[-1].number, finer)
        way.back = way.back and again(way.back)
        way.last = again(way.last)
        return True

    def _add_crossing(self, crossing: Crossing) -> None:
        findings, log, orbit = self.findings, self.progress.logs[-1], crossing.study.orbit
        cycle, is_torus = orbit.cycle, crossing.kind == "torus"
        angle = abs(np.angle(orbit.multipliers.values[crossing.critical[0]]))
        findings.add_special(
            SpecialPoint(
                *(crossing.kind, cycle.value, log.number),
                self._add(orbit, crossing.kind, crossing.critical),
                len(crossing.critical) // (1 + is_torus),
                float(angle / cycle.period) if is_torus else None,
                *(crossing.bracket, crossing.converged, crossing.error),
                period=cycle.period,
            )
        )
        place = f"the {crossing.kind} point near {self.name} = {cycle.value:.4g}"
        if not crossing.converged:
            findings.warnings.append(f"{place} is located only roughly.")
        elif self.problem.domain and crossing.error > self._wanted(cycle.value):
            findings.warnings.append(
                f"{place} has an error of about {crossing.error:.1g}. {remedy(self.problem.domain)}"
            )
        if crossing.kind in ("orbit-branch", "period-doubling") and log.level < self.depth:
            self.progress.queue += from_crossing(
                self.equations, crossing, log.number, log.level + 1
            )

    def _end_with(self, way: _Way, cycle: Cycle) -> None:
        found, log = way.last.orbit.multipliers, self.progress.logs[-1]
        unstable = int(np.count_nonzero(found.heights > np.abs(found.heights).min()))
        log.arclength += way.direction * self._distance(way.last.cycle, cycle)
        largest = complex(found.values[0]) if unstable else 1 + 0j
        self._record(
            cycle, "end", (unstable, False if unstable else None, largest), way.last.orbit.error
        )

    def _end_at_hopf_point(self, way: _Way, distance: float) -> str:
        """The mean, the period and the parameter change as the square of the amplitude."""
        tangent = way.last.tangent
        end = way.last.cycle.plus(distance / 2 / self.equations.norm(tangent), tangent)
        end = replace(end, values=np.broadcast_to(end.mean, end.values.shape).copy())
        slack = 0.2 * abs(end.value - way.last.value) + 1e-4 * self.equations.span
        for point in self.findings.special:
            is_same = point.kind == "hopf" and abs(point.value - end.value) < slack
            if is_same and abs((point.frequency or 0) * end.period / (2 * np.pi) - 1) < 1e-2:
                self._end_with(way, replace(end, value=point.value))
                return f"it shrinks to the Hopf point of branch {point.branch}"
        self._end_with(way, end)
        return "it shrinks to a Hopf point"

    def _end_at_tip(self, way: _Way, beyond: Point) -> str:
        """A multiplier touches 1, and the branch turns back onto its own mirror image."""
        slopes = way.last.tangent.value, beyond.tangent.value
        self._end_with(
            way, tip := self.stepper.between(way.last, beyond, slopes[0] / (slopes[0] - slopes[1]))
        )
        mark, own = mark_of(self.equations, tip), self.progress.logs[-1].number
        if other := self._branch_through(mark, 3e-3, own):
            return f"it joins branch {other.number}"
        mark[1] -= np.log(2)
        if other := self._branch_through(mark, 3e-3, own):
            return f"its period halves, and it joins branch {other.number}"
        return "it ends at the tip of a pitchfork"

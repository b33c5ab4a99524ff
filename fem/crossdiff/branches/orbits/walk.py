"""Follows the open branch of orbits to its ends."""

from dataclasses import replace

import numpy as np

from crossdiff.branches.continuation import surviving_failure
from crossdiff.branches.crossings import StepTooLong, may_hide_crossings
from crossdiff.branches.diagram import Branch, SpecialPoint
from crossdiff.branches.orbits.accuracy import Study
from crossdiff.branches.orbits.branch_log import OrbitLog, mark_of
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.ends import amplitude_and_slope, has_endless_period, objection
from crossdiff.branches.orbits.equations import Drifting
from crossdiff.branches.orbits.search import moved
from crossdiff.branches.orbits.steps import Crossing, Point
from crossdiff.branches.orbits.switching import from_crossing
from crossdiff.branches.orbits.workbench import Way, Workbench
from crossdiff.discrete.resolution import remedy
from crossdiff.errors import SolverError

_SHORTEST_STEP, _SHORTEST_FOR_CROSSINGS, _AT_A_TIP = 1e-5, 1e-3, 0.01
# An orbit has shrunk to a point at this share of the branch's largest amplitude, and of the state.
_SHRUNK, _SMALL = 0.15, 0.02
_MOST_MESHES = 12
_CLOSED = "it closed on itself"


class OrbitWalk:
    """Branches that leave it are queued, down to `depth`."""

    def __init__(self, bench: Workbench, depth: int) -> None:
        self.bench, self.findings, self.progress, self.depth = (
            bench,
            bench.findings,
            bench.progress,
            depth,
        )
        self.name, self.limits = bench.findings.name, bench.limits

    def to_ends(self) -> None:
        progress, log = self.progress, self.progress.logs[-1]
        while way := progress.way:
            reasons: list[str] = []
            with surviving_failure(reasons.append):
                while not reasons:
                    reasons += filter(
                        None, ["it was interrupted" if self.bench.keep() else self._advance(way)]
                    )
            log.ends.append(f"at {self.name} = {log.points[-1].value:.6g} {reasons[0]}")
            progress.way = None
            if way.back and not self.findings.interrupted and reasons[0] != _CLOSED:
                progress.way, log.arclength = Way(way.back, self.limits.step / 3, -1), 0.0
                log.marks.append([log.marks[0][0]])
        ordered = tuple(sorted(log.points, key=lambda point: point.arclength))
        kin = log.number, log.parent, log.depth
        self.findings.add_branch(
            Branch(*kin, log.pattern, self.bench.folder, ordered, tuple(log.ends), "orbit")
        )

    def _advance(self, way: Way) -> str | None:
        """One step, or an attempt at it. Returns why the branch ends, if it does."""
        equations, limits, last, log = (
            self.bench.equations,
            self.limits,
            way.last,
            self.progress.logs[-1],
        )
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
            cause = str(trouble).rstrip(".") or "Newton's method failed at the shortest step"
            return cause if way.step < _SHORTEST_STEP else None
        if self._refines(way, study, crossings):
            return None
        if self.bench.stepper.passes_tip(last, new):
            return self._end_at_tip(way, new)
        if reason := objection(self.bench.judge, self.findings.record.admissible, new):
            return reason
        start, length = log.arclength, way.direction * self._distance(last.cycle, new.cycle)
        for crossing in crossings:
            log.arclength = start + crossing.share * length
            self._add_crossing(crossing)
        log.arclength = start + length
        self.bench.add(new.orbit)
        way.before, way.last, way.last_step = last.orbit.multipliers.heights, new, way.step
        way.step, way.count = min(way.step * (1.6 if is_easy else 1), limits.step), way.count + 1
        if has_endless_period(equations, log.points[-len(log.marks[-1]) :]):
            return "its period grows without bound, as it nears a homoclinic orbit"
        if way.back and way.count > 8 and self._has_closed(log):
            return _CLOSED
        return None

    def _has_closed(self, log: OrbitLog) -> bool:
        return replace(log, marks=[log.marks[0][-2:]]).passes(
            log.marks[0][0], self.bench.equations.span, 1e-4
        )

    def _distance(self, first: Cycle, second: Cycle) -> float:
        return self.bench.equations.norm(second.plus(-1.0, first.on(second.mesh)))

    def _tried(self, way: Way) -> tuple[Point, Study, list[Crossing], bool]:
        new, study, is_easy = self.bench.stepper.step(way.last, way.step)
        final = way.step < _SHORTEST_FOR_CROSSINGS
        now, later = (p.orbit.multipliers.heights for p in (way.last, new))
        is_whole = not final and new.value not in (self.limits.low, self.limits.high)
        if is_whole and may_hide_crossings(way.before, now, later, way.step / way.last_step):
            raise StepTooLong
        if self.bench.stepper.passes_tip(way.last, new) and way.step > _AT_A_TIP:
            raise StepTooLong
        return new, study, self.bench.stepper.crossings(way.last, new, final), is_easy

    def _refines(self, way: Way, study: Study, crossings: list[Crossing]) -> bool:
        """If the step needs a finer mesh and gets one, all that is still needed moves there."""
        progress, old = self.progress, self.bench.problem
        needs = [(self.bench.judge.space_excess(study), study)]
        needs += [
            (
                min(
                    (c.error - c.inexact) / self.bench.stepper.wanted(c.study.orbit.cycle.value),
                    300,
                ),
                c.study,
            )
            for c in crossings
        ]
        excess, study = max(needs, key=lambda need: need[0])
        if excess <= 1 or progress.meshes >= _MOST_MESHES or old.planner is None:
            return False
        progress.meshes += 1
        if (finer := self.bench.judge.refined(study, excess)) is None:
            return False
        self.bench.move_to(finer)
        self.bench.open()

        def again(point: Point) -> Point:
            guess, tangent = (moved(each, old, finer) for each in (point.cycle, point.tangent))
            try:
                return self.bench.stepper.point(
                    guess, tangent, point.orbit.multipliers.unstable + 2
                )[0]
            except StepTooLong:
                return Point(replace(point.orbit, cycle=guess), tangent)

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
                self.bench.add(orbit, crossing.kind, crossing.critical),
                len(crossing.critical) // (1 + is_torus),
                float(angle / cycle.period) if is_torus else None,
                *(crossing.bracket, crossing.converged, crossing.error),
                period=cycle.period,
            )
        )
        place = f"the {crossing.kind} point near {self.name} = {cycle.value:.4g}"
        if not crossing.converged:
            findings.warnings.append(f"{place} is located only roughly.")
        elif self.bench.problem.domain and crossing.error > self.bench.stepper.wanted(cycle.value):
            findings.warnings.append(
                f"{place} has an error of about {crossing.error:.1g}. {remedy(self.bench.problem.domain)}"
            )
        if crossing.kind in ("orbit-branch", "period-doubling") and log.level < self.depth:
            self.progress.queue += from_crossing(
                self.bench.equations, crossing, log.number, log.level + 1
            )

    def _end_with(self, way: Way, cycle: Cycle) -> None:
        found, log = way.last.orbit.multipliers, self.progress.logs[-1]
        unstable = int(np.count_nonzero(found.heights > np.abs(found.heights).min()))
        log.arclength += way.direction * self._distance(way.last.cycle, cycle)
        largest = complex(found.values[0]) if unstable else 1 + 0j
        self.bench.record(
            cycle, "end", (unstable, False if unstable else None, largest), way.last.orbit.error
        )

    def _end_at_hopf_point(self, way: Way, distance: float) -> str:
        """The mean, the period and the parameter change as the square of the amplitude."""
        tangent = way.last.tangent
        end = way.last.cycle.plus(distance / 2 / self.bench.equations.norm(tangent), tangent)
        end = replace(end, values=np.broadcast_to(end.mean, end.values.shape).copy())
        slack = 0.2 * abs(end.value - way.last.value) + 1e-4 * self.bench.equations.span
        for point in self.findings.special:
            is_same = point.kind == "hopf" and abs(point.value - end.value) < slack
            if is_same and abs((point.frequency or 0) * end.period / (2 * np.pi) - 1) < 1e-2:
                self._end_with(way, replace(end, value=point.value))
                return f"it shrinks to the Hopf point of branch {point.branch}"
        self._end_with(way, end)
        return "it shrinks to a Hopf point"

    def _end_at_tip(self, way: Way, beyond: Point) -> str:
        """A multiplier touches 1, and the branch turns back onto its own mirror image."""
        slopes = way.last.tangent.value, beyond.tangent.value
        self._end_with(
            way,
            tip := self.bench.stepper.between(
                way.last, beyond, slopes[0] / (slopes[0] - slopes[1])
            ),
        )
        mark, own = mark_of(self.bench.equations, tip), self.progress.logs[-1].number
        if other := self.bench.branch_through(mark, 3e-3, own):
            return f"it joins branch {other.number}"
        mark[1] -= np.log(2)
        if other := self.bench.branch_through(mark, 3e-3, own):
            return f"its period halves, and it joins branch {other.number}"
        return "it ends at the tip of a pitchfork"

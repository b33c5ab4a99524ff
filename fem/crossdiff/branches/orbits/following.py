"""Follows the orbits that are born at a diagram's Hopf points, and then the branches that leave them."""

from dataclasses import replace

import numpy as np

from crossdiff.branches.continuation import surviving_failure
from crossdiff.branches.crossings import StepTooLong
from crossdiff.branches.findings import Findings
from crossdiff.branches.orbits.branch_log import OrbitLog, mark_of, units_of
from crossdiff.branches.orbits.cycle import along_parameter
from crossdiff.branches.orbits.ends import objection
from crossdiff.branches.orbits.steps import Point
from crossdiff.branches.orbits.switching import Departure, from_hopf_point
from crossdiff.branches.orbits.walk import OrbitWalk
from crossdiff.branches.orbits.workbench import ORBITS, OrbitStore, Progress, Way, Workbench

# The lengths that are tried for a branch's first step. It may change the parameter by this share of its range.
_FIRST_STEPS, _FIRST_CHANGE = (0.004, 0.016, 0.001, 0.05, 0.0002), 0.02
# A first orbit within this share of its step from a known branch lies on that.
_SAME = 0.08


def follow_orbits(findings: Findings, store: OrbitStore, depth: int, most: int) -> None:
    """`depth` counts the switches from a first orbit, and `most` all branches of the diagram."""
    kept = findings.kept(ORBITS)
    progress, problem = kept or (Progress(), findings.problem)
    bench = Workbench(findings, progress, problem, store)
    for seed in () if kept else findings.seeds:
        if seed.special.kind == "hopf":
            bench.progress.queue += from_hopf_point(bench.equations, seed)
    _Follower(bench, depth).follow(most)


class _Follower:
    def __init__(self, bench: Workbench, depth: int) -> None:
        self.bench, self.findings, self.progress = bench, bench.findings, bench.progress
        self.name, self.limits = bench.findings.name, bench.limits
        self._walk = OrbitWalk(bench, depth).to_ends

    def follow(self, most: int) -> None:
        findings, progress = self.findings, self.progress
        if progress.way:
            self.bench.open()
            self._walk()
        while (progress.queue or progress.has_own_start) and not self.bench.keep():
            if len(findings.branches) >= most:
                findings.warnings.append(
                    f"the limit of {most} branches was reached; not all orbits were followed."
                )
                return
            # The first orbits come before all that leave them, and what leaves the case's own before the rest.
            progress.queue.sort(
                key=lambda d: (d.level, findings.branches[d.parent].parent is not None)
            )
            if progress.has_own_start and all(each.level for each in progress.queue):
                progress.has_own_start = False
                self._start_from_data()
            else:
                self._depart()

    def _depart(self) -> None:
        start, reasons = self.progress.queue[0], list[str]()
        self.bench.equations.scales, first = start.scales, None
        with surviving_failure(reasons.append):
            first = self._first_point(start)
        self.progress.queue.pop(0)
        if first is None:
            self.findings.warnings.append(
                f"no branch of orbits could be started at {self.name} = {start.origin.value:.7g} on "
                f"branch {start.parent}{''.join(f': {reason}' for reason in reasons)}."
            )
            return
        marks = [mark_of(self.bench.equations, cycle) for cycle in (start.origin, first.cycle)]
        gap = np.linalg.norm(
            (marks[1] - marks[0]) / units_of(marks[0], start.scales, self.bench.equations.span)
        )
        if not self.limits.low <= first.value <= self.limits.high or self.bench.branch_through(
            marks[1], _SAME * gap, start.parent
        ):
            return
        if objection(self.bench.judge, self.findings.record.admissible, first):
            return
        log = self._open(start.parent, start.level)
        self.bench.record(
            start.origin,
            "start",
            (start.unstable, False if start.unstable else None, start.multiplier),
            0.0,
        )
        log.arclength = self.bench.equations.norm(
            first.cycle.plus(-1.0, start.origin.on(first.cycle.mesh))
        )
        self.bench.add(first.orbit)
        self.progress.way = Way(first, min(2 * log.arclength, self.limits.step))
        self._walk()

    def _first_point(self, start: Departure) -> Point | None:
        """So near that it hides no other special point, but far enough for its multipliers to be sure."""
        found = None
        for length in _FIRST_STEPS:
            guess = start.origin.plus(length, start.direction)
            try:
                point = self.bench.stepper.point(guess, start.direction, start.unstable + 2)[0]
            except StepTooLong:
                continue
            if abs(point.value - guess.value) < _FIRST_CHANGE * self.bench.equations.span:
                found, own = point, point.orbit.multipliers
                if (np.abs(np.abs(own.values) - 1) > own.margins).all():
                    break
        return found

    def _start_from_data(self) -> None:
        value, first = self.bench.problem.case.parameters[self.name], None
        self.bench.problem.system.set_parameters(self.bench.problem.case.parameters)
        with surviving_failure(lambda _: None):  # most data lead to no orbit
            found = self.bench.store.first_orbit(self.bench.problem)
            if found.problem.system is not self.bench.problem.system:
                self.bench.move_to(found.problem)
            cycle = replace(found.cycle, value=value)
            self.bench.equations.scales = self.bench.equations.sizes(cycle)
            if not self.bench.branch_through(mark_of(self.bench.equations, cycle), 1e-3):
                try:
                    first = self.bench.stepper.point(cycle, along_parameter(cycle, 1), 2)[0]
                except StepTooLong:
                    return
        if first:
            first = replace(
                first, orbit=replace(first.orbit, cycle=replace(first.cycle, value=value))
            )
            self._open(None, 0)
            self.bench.add(first.orbit)
            back = replace(first, tangent=first.tangent.times(-1.0))
            self.progress.way = Way(first, self.limits.step / 3, back=back)
            self._walk()

    def _open(self, parent: int | None, level: int) -> OrbitLog:
        branches = self.findings.branches
        depth = 0 if parent is None else branches[parent].depth + 1
        log = OrbitLog(len(branches), parent, depth, level, self.bench.equations.scales, marks=[[]])
        self.progress.logs.append(log)
        self.bench.open()
        return log

"""Follows a branch, and then the branches that leave it, each once."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.branch_log import BranchLog
from crossdiff.branches.continuation import Walk, reversed_point
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram_accuracy import DiagramAccuracy
from crossdiff.branches.findings import Findings, Seed
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.neutral.motions import symmetries
from crossdiff.branches.neutral.travel import travel
from crossdiff.branches.steady_result import INCOMPLETE
from crossdiff.branches.steady_states import density_marks
from crossdiff.branches.switching import Kernel, departures
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.resolution import remedy
from crossdiff.discrete.well_posedness import ill_posed_at
from crossdiff.errors import SolverError
from crossdiff.stepping.solution_checks import UNRESOLVED

_UNBOUNDED = 1e6
_SAME_POINT, _ZERO = 1e-3, 5e-6
# Along a branch, a slower motion than this share of the problem's rate is not looked into.
_SLOWEST_TRAVEL = 1e-5


@dataclass
class _Junction:
    """A branch point, and the directions in which followed branches leave it."""

    crossing: Crossing
    log: BranchLog
    scales: np.ndarray
    ways: list[np.ndarray] = field(default_factory=list)
    is_spent: bool = False
    """The one other branch through it has been followed, in another place of a symmetric domain."""


class Explorer:
    def __init__(self, findings: Findings) -> None:
        problem, name, limits = findings.problem, findings.name, findings.limits
        self.findings, self.problem, self.system = findings, problem, problem.system
        self.name, self.limits, self.recorder = name, limits, findings.recorder
        parameters = functools.lru_cache(8)(
            lambda value: problem.case.parameters.changed({name: value})
        )
        self.tracer = Tracer(problem.borders, parameters, limits.high - limits.low)
        self.accuracy = DiagramAccuracy(problem, self.tracer)
        self._judged: tuple[Point, Point] | None = None
        self.junctions: list[_Junction] = []
        self.branches, self.warnings = findings.branches, findings.warnings

    def explore(self, position: np.ndarray, depth: int, most: int, may_refine: bool) -> None:
        """If a finer mesh `may` follow, this one is given up as soon as it fails on the first branch."""
        self.findings.summarize("running")
        start = self._judge(self._start(position))
        extent = measure_extent(self.system, self.tracer.state(start.position))
        self.start_size = self.tracer.scales.copy()
        self.densities = (extent.low >= -1e-9 * extent.size) & (
            extent.high > 1e-9 * self.start_size
        )
        self.densities &= density_marks(self.system)
        log = BranchLog(self.recorder, self.tracer, 0, None)
        log.set_out(start, 1)
        log.add(start)
        if not self._walk(log, start, start, 1):
            self._walk(log, start, reversed_point(start), -1)
        self.findings.add_branch(log.close())
        depth *= not (may_refine and self.accuracy.sizes is not None)
        for junction in self.junctions:  # the list grows as branches are followed
            if junction.log.depth < depth and not (self.findings.interrupted or junction.is_spent):
                self._switch(junction, most)
        if self.accuracy.has_open_stretch:
            self.warnings.append(
                "along part of a branch the stability is undecided, as an eigenvalue is within its "
                "error of zero. The states may have a symmetry, or the mesh may hide the sign. "
                f"{remedy(self.accuracy.domain)}"
            )

    def _start(self, position: np.ndarray) -> Point:
        tracer = self.tracer
        tracer.start_scales(position)
        along = np.append(np.zeros(len(position) - 1), 1.0)
        for offset in (0, 1e-5, -1e-5):  # the case's own value may be a special point
            value = position[-1] + offset * tracer.span
            solved = tracer.correct(np.append(position[:-1], value), along)
            if solved and self.limits.low <= value <= self.limits.high:
                point = tracer.point(np.append(solved[0][:-1], value), solved[1])
                if offset or not self._has_more_symmetry(point):
                    return point
        raise SolverError(
            f"the steady state at {self.name} = {position[-1]:g} is singular. Start at another value."
        )

    def _has_more_symmetry(self, point: Point) -> bool:
        """Whether the parameter is zero and only then lets this pattern slide, through a whole family."""
        tracer = self.tracer
        if abs(point.value) > _ZERO * tracer.span:
            return False
        state = tracer.state(np.append(point.position[:-1], 0.0))
        borders = Borders(self.system, tracer.borders.masses, symmetries(self.system))
        return len(borders.at(state).moved) > len(tracer.borders.at(state).moved)

    def _switch(self, junction: _Junction, most: int) -> None:
        tracer, origin = self.tracer, junction.crossing.point
        place = f"{self.name} = {origin.value:.7g} on branch {junction.log.number}"
        if len(self.branches) >= most:
            self.warnings.append(
                f"the limit of {most} branches was reached; not all branch points were followed."
            )
            return
        if self._has_more_symmetry(origin):
            return
        tracer.measure_against(junction.scales)
        try:
            kernel = Kernel(tracer, junction.crossing)
            classes = list(departures(tracer, kernel))
        except SolverError:
            classes = []
        if not classes:
            self.warnings.append(f"no new branch could be started at {place}.")
        for images in classes:
            images.sort(key=lambda point: -self._tilt(point, origin))
        for images in sorted(classes, key=lambda images: -self._tilt(images[0], origin)):
            tracer.measure_against(junction.scales)
            inside = self.limits.low <= images[0].value <= self.limits.high
            if (
                self.findings.interrupted
                or not inside
                or any(kernel.is_among(p, junction.ways) for p in images)
            ):
                continue
            if how := self._travel(images[0]):
                self.warnings.append(
                    f"the pattern that is born at {place} {how.split()[0]}, so it is no steady "
                    "state and is not followed."
                )
                continue
            first = self._judge(images[0])
            if self._objection(first) or len(self.branches) >= most:
                continue
            log = BranchLog(self.recorder, tracer, len(self.branches), junction.log)
            log.set_out(origin, 1)
            log.add(origin, "start")
            log.add(first)
            self._walk(log, first, first, 1)
            self.findings.add_branch(log.close())

    def _tilt(self, point: Point, origin: Point) -> float:
        """Picks among mirror images alike on any ranks: the first species is high near the origin."""
        change = (point.position - origin.position)[: -1 : self.system.width]
        space = self.system.space
        places = (space.points[: space.owned] - space.bounds[0]) / np.diff(
            space.bounds, axis=0
        ).max()
        return float(self.system.integral(change * np.exp(-places @ [7, 5, 3]))[0])

    def _walk(self, log: BranchLog, origin: Point, start: Point, direction: int) -> bool:
        """Returns whether the branch has closed on itself."""
        # Beyond a branch point of an earlier level, switching finds the rest of this branch.
        known = [junction for junction in self.junctions if junction.log.depth < log.depth]
        if log.number == 0:
            log.set_out(origin, direction)
        walk = Walk(
            self.tracer,
            start,
            self.limits,
            [*(j.crossing.point for j in known), start],
            self._objection,
        )
        for item in walk:
            self.findings.bar.update()
            if isinstance(item, Crossing):
                self._add_crossing(log, item)
            else:
                log.add(
                    self._judge(item),
                    "end" if walk.arrival is not None and walk.arrival < len(known) else "",
                )
                self.warnings += [INCOMPLETE] * (not item.spectrum.complete)
        if walk.arrival is not None and walk.arrival < len(known):
            known[walk.arrival].ways.append(
                walk.last.position - known[walk.arrival].crossing.point.position
            )
            walk.end = f"it joins branch {known[walk.arrival].log.number}"
        log.ends.append(f"at {self.name} = {log.latest.value:.6g} {walk.end}")
        return walk.arrival == len(known)

    def _judge(self, point: Point) -> Point:
        if self._judged is None or self._judged[0] is not point:
            self._judged = point, self.accuracy.judged(point)
        return self._judged[1]

    def _add_crossing(self, log: BranchLog, crossing: Crossing) -> None:
        place = f"{crossing.kind} point near {self.name} = {crossing.point.value:.4g}"
        domain, error = self.accuracy.domain, self.accuracy.located(crossing)
        if error is None:
            self.warnings.append(
                f"this mesh has a {place} that a finer one does not confirm, so it is left out. {remedy(domain)}"
            )
            return
        crossing = replace(
            crossing, point=replace(crossing.point, error=self._judge(crossing.point).error)
        )
        self.findings.add_special(special := log.add_crossing(crossing, error))
        self.findings.seeds.append(Seed(special, crossing, self.tracer.scales))
        if crossing.kind == "branch":
            self._add_junction(_Junction(crossing, log, self.tracer.scales))
        if not crossing.converged:
            self.warnings.append(f"the {place} is located only roughly.")
        elif error > self.accuracy.wanted(crossing.point.value):
            self.warnings.append(f"the {place} has an error of about {error:.1g}. {remedy(domain)}")

    def _add_junction(self, new: _Junction) -> None:
        """Where two followed branches cross, neither needs to be started from the other."""
        tracer, point = self.tracer, new.crossing.point
        for old in self.junctions:
            if tracer.norm(old.crossing.point.position - point.position) < _SAME_POINT:
                old.ways += [point.tangent, -point.tangent]
                return
        for old in self.junctions:
            theirs = old.crossing.point
            if abs(
                theirs.value - point.value
            ) < _SAME_POINT * tracer.span and tracer.borders.are_alike(
                tracer.state(theirs.position), tracer.state(point.position)
            ):
                is_simple = len(old.crossing.critical) == len(new.crossing.critical) == 1
                old.is_spent |= is_simple and old.log is not new.log
                return
        self.junctions.append(new)

    def _travel(self, point: Point) -> str | None:
        borders, state = self.tracer.borders, self.tracer.state(point.position)
        finer = self.accuracy.assessor.finer
        return travel(borders, finer, state, point.spectrum.rate, _SLOWEST_TRAVEL)

    def _objection(self, point: Point) -> str | None:
        system, state = self.system, self.tracer.state(point.position)
        if self.findings.must_stop():
            return "it was interrupted"
        extent = measure_extent(system, state)
        if (negative := self.densities & (extent.low < -1e-4 * self.tracer.scales)).any():
            return f"{system.case.species[negative.argmax()]} turns negative"
        if (extent.size > _UNBOUNDED * self.start_size)[: len(system.case.species)].any():
            return "the solution grows without bound"
        if how := self._travel(point):
            return f"the pattern starts to {'rotate' if how.startswith('rot') else 'travel'}"
        if ill_posed_at(system, 0.0, state):
            return "the diffusion becomes ill-posed"
        error, limit = self._judge(point).error or 0.0, self.accuracy.domain.error_limit
        return (
            "the mesh no longer resolves the solution" if error > max(UNRESOLVED, limit) else None
        )

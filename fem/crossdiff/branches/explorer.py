"""Follows a branch, and then the branches that leave it, each once."""

import functools
from dataclasses import dataclass, field

import numpy as np
from tqdm import tqdm

from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.branch_log import BranchLog
from crossdiff.branches.continuation import Limits, Walk, reversed_point
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram import Branch, Diagram, DiagramRecorder, SpecialPoint
from crossdiff.branches.steady_states import INCOMPLETE
from crossdiff.branches.switching import departures
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.errors import SolverError
from crossdiff.runtime.launcher import has_terminal
from crossdiff.runtime.signals import StopRequest
from crossdiff.stepping.solution_checks import SolutionChecks

_UNBOUNDED = 1e6
_SAME_POINT = 1e-3


@dataclass
class _Junction:
    """A branch point, and the directions in which followed branches leave it."""

    crossing: Crossing
    log: BranchLog
    scales: np.ndarray
    ways: list[np.ndarray] = field(default_factory=list)


class Explorer:
    def __init__(
        self,
        problem: Problem,
        name: str,
        limits: Limits,
        recorder: DiagramRecorder,
        stop: StopRequest,
    ) -> None:
        self.problem, self.system, self.name = problem, problem.system, name
        self.limits, self.recorder, self.stop = limits, recorder, stop
        parameters = functools.lru_cache(8)(
            lambda value: problem.case.parameters.changed({name: value})
        )
        self.tracer = Tracer(self.system, parameters, limits.high - limits.low)
        self.junctions: list[_Junction] = []
        self.special: list[SpecialPoint] = []
        self.branches: list[Branch] = []
        self.warnings = list(problem.warnings)
        self.interrupted = False
        silent = not has_terminal()
        self.bar = tqdm(desc="continue", unit=" points", leave=False, disable=silent)

    def explore(self, position: np.ndarray, depth: int, most: int) -> Diagram:
        self._summarize("running")
        start = self._start(position)
        extent = measure_extent(self.system, self.tracer.state(start.position))
        self.start_size = self.tracer.scales.copy()
        self.densities = (extent.low >= -1e-9 * extent.size) & (
            extent.high > 1e-9 * self.start_size
        )
        log = BranchLog(self.recorder, self.tracer, 0, None)
        log.set_out(start, 1)
        log.add(start)
        if not self._walk(log, start, start, 1):
            self._walk(log, start, reversed_point(start), -1)
        self.branches.append(log.close())
        for junction in self.junctions:  # the list grows as branches are followed
            if junction.log.depth < depth and not self.interrupted:
                self._switch(junction, most)
        self.bar.close()
        return self._summarize("interrupted" if self.interrupted else "completed")

    def _start(self, position: np.ndarray) -> Point:
        tracer = self.tracer
        tracer.start_scales(position)
        along = np.append(np.zeros(len(position) - 1), 1.0)
        for offset in (0, 1e-5, -1e-5):  # the case's own value may be a special point
            value = position[-1] + offset * tracer.span
            solved = tracer.correct(np.append(position[:-1], value), along)
            if solved and self.limits.low <= value <= self.limits.high:
                return tracer.point(np.append(solved[0][:-1], value), solved[1])
        raise SolverError(
            f"the steady state at {self.name} = {position[-1]:g} is singular. Start at another value."
        )

    def _switch(self, junction: _Junction, most: int) -> None:
        tracer, origin = self.tracer, junction.crossing.point
        place = f"{self.name} = {origin.value:.7g} on branch {junction.log.number}"
        if len(self.branches) >= most:
            self.warnings.append(
                f"the limit of {most} branches was reached; not all branch points were followed."
            )
            return
        tracer.measure_against(junction.scales)
        try:
            classes = list(departures(tracer, junction.crossing))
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
                self.interrupted
                or not inside
                or any(self._is_followed(p, junction) for p in images)
            ):
                continue
            first = images[0]
            if self._objection(first) or len(self.branches) >= most:
                continue
            log = BranchLog(self.recorder, tracer, len(self.branches), junction.log)
            log.set_out(origin, 1)
            log.add(origin, "start")
            log.add(first)
            self._walk(log, first, first, 1)
            self.branches.append(log.close())
            self._summarize("running")

    def _tilt(self, point: Point, origin: Point) -> float:
        """Picks among mirror images alike on any ranks: the first species is high near the origin."""
        change = (point.position - origin.position)[: -1 : self.system.width]
        space = self.system.space
        places = (space.points[: space.owned] - space.bounds[0]) / np.diff(
            space.bounds, axis=0
        ).max()
        return float(self.system.integral(change * np.exp(-places @ [7, 5, 3]))[0])

    def _is_followed(self, first: Point, junction: _Junction) -> bool:
        tracer, way = self.tracer, first.position - junction.crossing.point.position
        return any(
            tracer.dot(way, old) > 0.9 * tracer.norm(way) * tracer.norm(old)
            for old in junction.ways
        )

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
            self.bar.update()
            if isinstance(item, Crossing):
                self.special.append(log.add_crossing(item))
                if item.kind == "branch":
                    self._add_junction(_Junction(item, log, self.tracer.scales))
                if not item.converged:
                    self.warnings.append(
                        f"the {item.kind} point near {self.name} = {item.point.value:.6g} is located only roughly."
                    )
            else:
                log.add(
                    item, "end" if walk.arrival is not None and walk.arrival < len(known) else ""
                )
                self.warnings += [INCOMPLETE] * (not item.spectrum.complete)
        if walk.arrival is not None and walk.arrival < len(known):
            known[walk.arrival].ways.append(
                walk.last.position - known[walk.arrival].crossing.point.position
            )
            walk.end = f"it joins branch {known[walk.arrival].log.number}"
        log.ends.append(f"at {self.name} = {log.latest.value:.6g} {walk.end}")
        return walk.arrival == len(known)

    def _add_junction(self, new: _Junction) -> None:
        """Where two followed branches cross, neither needs to be started from the other."""
        tracer, point = self.tracer, new.crossing.point
        for old in self.junctions:
            if tracer.norm(old.crossing.point.position - point.position) < _SAME_POINT:
                old.ways += [point.tangent, -point.tangent]
                return
        self.junctions.append(new)

    def _objection(self, point: Point) -> str | None:
        system, state = self.system, self.tracer.state(point.position)
        self.interrupted = bool(system.comm.allreduce(self.stop.signal))
        if self.interrupted:
            return "it was interrupted"
        extent = measure_extent(system, state)
        if (negative := self.densities & (extent.low < -1e-4 * self.tracer.scales)).any():
            return f"{system.case.species[negative.argmax()]} turns negative"
        if (extent.size > _UNBOUNDED * self.start_size).any():
            return "the solution grows without bound"
        checks = SolutionChecks(system, self.densities.tolist(), 0)
        checks.check_frame("", 0.0, state, extent)
        if "ill-posed" in checks.worst:
            return "the diffusion becomes ill-posed"
        return "the mesh no longer resolves the solution" if checks.worst else None

    def _summarize(self, status: str) -> Diagram:
        ends, title = (self.limits.low, self.limits.high), self.problem.case.title
        special = tuple(sorted(self.special, key=lambda point: (point.branch, point.value)))
        warnings = tuple(dict.fromkeys(self.warnings))
        diagram = Diagram(
            title,
            self.name,
            ends,
            status,
            special,
            tuple(self.branches),
            self.system.unknowns,
            self.recorder.path,
            warnings,
        )
        self.recorder.update_summary(diagram)
        return diagram

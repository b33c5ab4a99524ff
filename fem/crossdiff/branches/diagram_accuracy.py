"""Checks the points of a diagram against the error of its mesh, and gathers what a better mesh needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossdiff.branches.accuracy import Accuracy, Assessor
from crossdiff.branches.arclength import STALLED, Point, Tracer
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.finer_level import SATURATION
from crossdiff.case.case import SPACE_TOLERANCE
from crossdiff.discrete.error.planning import Wanted, wishes_of
from crossdiff.discrete.problem import Problem

# A point whose error is this share of the range may not exist at all.
VANISHING = 0.1
# Next to a special point the stability is always open. It is a fault after this many points in a row.
_OPEN_POINTS = 4
# Newton's method leaves this share of a parameter open.
ROUND_OFF = 1e-9


@dataclass
class Needs:
    """`wishes` is empty as long as this mesh is good enough."""

    wishes: Wanted = ()
    misses_tolerance: bool = False
    has_open_stretch: bool = False
    open_points: int = 0


class DiagramAccuracy:
    def __init__(self, problem: Problem, tracer: Tracer, needs: Needs) -> None:
        self.tracer, self.domain, self.needs = tracer, problem.domain, needs
        self.tolerance = self.domain.error_limit if self.domain else SPACE_TOLERANCE
        self.assessor = Assessor(tracer.borders, self.tolerance)
        self._latest: tuple[Point, Point] | None = None

    def want(self, found: Accuracy, excess: float) -> None:
        """Asks for a mesh on which the errors are so many times less."""
        sizes = self.assessor.sizes(found, min(excess, 1e4), growth=1.0)
        new = wishes_of(self.tracer.system.space, sizes)
        self.needs.wishes = tuple(
            replace(own, sizes=np.minimum(own.sizes, old.sizes))
            for own, old in zip(new, self.needs.wishes or new, strict=True)
        )

    def wanted(self, value: float, span: float | None = None) -> float:
        """The error that a special point at this value of a parameter may have."""
        return self.tolerance * max(abs(value), 0.01 * (span or self.tracer.span))

    def judged(self, point: Point) -> Point:
        """With its error, and those of its spectrum."""
        if point.error is not None or self.domain is None:
            return point
        if self._latest is None or self._latest[0] is not point:
            self._latest = point, self._with_errors(point)
        return self._latest[1]

    def _with_errors(self, point: Point) -> Point:
        found = self.assessor.assessed(
            self.tracer.state(point.position), point.spectrum, [0], listed=False
        )
        is_open = found.spectrum.stable is None and found.spectrum.complete
        needs = self.needs
        needs.open_points = needs.open_points + 1 if is_open else 0
        needs.has_open_stretch |= (stays_open := needs.open_points >= _OPEN_POINTS)
        needs.misses_tolerance |= bool(found.excess > 1)
        if found.excess > 1 or stays_open:
            self.want(found, max(found.excess, 30.0 * stays_open))
        return replace(
            point, spectrum=found.spectrum, error=max(found.error, found.cells.worst.max() / 10)
        )

    def located(self, crossing: Crossing) -> float | None:
        """The error of its value of the parameter. None if it may not exist."""
        point, critical, span = crossing.point, list(crossing.critical), self.tracer.span
        if self.domain is None:
            search = np.abs(point.spectrum.values[critical].real).max() * crossing.slowness
            return float(search + (STALLED if crossing.kind == "branch" else ROUND_OFF) * span)
        by_shift = crossing.kind == "fold" or crossing.is_tip
        state = self.tracer.state(point.position)
        found = self.assessor.assessed(
            state, point.spectrum, critical, listed=False, thorough=not by_shift
        )
        errors = found.spectrum.errors[critical] + np.abs(point.spectrum.values[critical].real)
        if by_shift:
            error = self._shift(crossing.before if crossing.is_tip else point, found)
            error += self.shape_error * abs(point.value)
        else:
            error = float(errors.max() + self.shape_error * point.spectrum.rate) * crossing.slowness
        if error > (wanted := self.wanted(point.value)):
            self.needs.misses_tolerance |= bool(error < VANISHING * span)
            self.want(found, min(error / wanted, 300))
        return error if error < VANISHING * span else None

    @cached_property
    def shape_error(self) -> float:
        """Of the area of a disk or a sphere, which the finer level shares and so does not show."""
        assert self.domain is not None
        if (turns := {"disk": 1, "sphere": 4}.get(self.domain.shape)) is None:
            return 0.0
        return abs(self.tracer.system.measure / (turns * np.pi * self.domain.size[0] ** 2) - 1)

    @cached_property
    def _finer_tracer(self) -> Tracer:
        return Tracer(self.assessor.finer.borders, self.tracer.parameters, self.tracer.span)

    def _shift(self, point: Point, found: Accuracy) -> float:
        """How far the finer level's branch lies from this point, in the parameter."""
        finer, size = self.assessor.finer, max(abs(point.value), 0.01 * self.tracer.span)
        if not finer.is_affordable:
            return float(2 * size * found.cells.energy.max())
        tracer = self._finer_tracer
        tracer.measure_against(self.tracer.scales)
        position, tangent = (
            np.append(finer.lifted(v[:-1]), v[-1]) for v in (point.position, point.tangent)
        )
        solved = tracer.correct(position, tangent)
        return (
            np.inf
            if solved is None
            else SATURATION * abs(solved[0][-1] - point.value) + ROUND_OFF * size
        )

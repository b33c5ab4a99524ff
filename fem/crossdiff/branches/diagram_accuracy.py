"""Checks the points of a diagram against the error of its mesh, and gathers what a better mesh needs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.accuracy import Accuracy, Assessor
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.finer_level import SATURATION
from crossdiff.discrete.problem import Problem

# A point whose error is this share of the range may not exist at all.
_VANISHING = 0.1
# Next to a special point the stability is always open. It is a fault after this many points in a row.
_OPEN_POINTS = 4


class DiagramAccuracy:
    """`sizes` is None as long as this mesh is good enough."""

    def __init__(self, problem: Problem, tracer: Tracer) -> None:
        assert problem.domain is not None
        self.tracer, self.domain = tracer, problem.domain
        self.assessor = Assessor(tracer.borders, problem.domain.error_limit)
        self.sizes: Array | None = None
        self.has_open_stretch = self.misses_tolerance = False
        self._open = 0

    def _want(self, found: Accuracy, excess: float) -> None:
        sizes = self.assessor.sizes(found, excess, growth=1.0)
        self.sizes = sizes if self.sizes is None else np.minimum(self.sizes, sizes)

    def wanted(self, value: float) -> float:
        """The error that a special point at this value of the parameter may have."""
        return self.assessor.tolerance * max(abs(value), 0.01 * self.tracer.span)

    def judged(self, point: Point) -> Point:
        """With its error, and those of its spectrum."""
        if point.error is not None:
            return point
        found = self.assessor.assessed(
            self.tracer.state(point.position), point.spectrum, [0], listed=False
        )
        is_open = found.spectrum.stable is None and found.spectrum.complete
        self._open = self._open + 1 if is_open else 0
        self.has_open_stretch |= self._open >= _OPEN_POINTS
        self.misses_tolerance |= found.excess > 1
        if found.excess > 1 or self._open >= _OPEN_POINTS:
            self._want(found, max(found.excess, 30.0 * (self._open >= _OPEN_POINTS)))
        return replace(
            point, spectrum=found.spectrum, error=max(found.error, found.cells.worst.max() / 10)
        )

    def located(self, crossing: Crossing) -> float | None:
        """The error of its value of the parameter. None if it may not exist."""
        point, critical, span = crossing.point, list(crossing.critical), self.tracer.span
        by_shift = crossing.kind == "fold" or crossing.is_tip
        state = self.tracer.state(point.position)
        found = self.assessor.assessed(
            state, point.spectrum, critical, listed=False, thorough=not by_shift
        )
        errors = found.spectrum.errors[critical] + np.abs(point.spectrum.values[critical].real)
        if by_shift:
            error = self._shift(crossing.before if crossing.is_tip else point, found)
            error += self._shape_error * abs(point.value)
        else:
            error = (
                float(errors.max() + self._shape_error * point.spectrum.rate) * crossing.slowness
            )
        if error > (wanted := self.wanted(point.value)):
            self.misses_tolerance |= error < _VANISHING * span
            self._want(found, min(error / wanted, 300))
        return error if error < _VANISHING * span else None

    @cached_property
    def _shape_error(self) -> float:
        """Of the area of a disk or a sphere, which the finer level shares and so does not show."""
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
            else SATURATION * abs(solved[0][-1] - point.value) + 1e-9 * size
        )

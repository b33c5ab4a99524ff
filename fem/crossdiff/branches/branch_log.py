"""Describes the points of a branch or a curve as they are computed."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram import BranchPoint, Nodal, SpecialPoint
from crossdiff.branches.patterns import pattern_name
from crossdiff.discrete.extent import measure_extent


@dataclass
class BranchLog[P: BranchPoint]:
    """`latest` is the position from which the next point's arclength is measured."""

    number: int
    parent: int | None
    depth: int
    folder: Path
    latest: Nodal
    arclength: float = 0.0
    direction: int = 1
    pattern: str = ""
    points: list[P] = field(default_factory=list)
    ends: list[str] = field(default_factory=list)

    def turn_back(self, origin: Point) -> None:
        """The next points lie on the other side of the first."""
        self.latest, self.arclength, self.direction = origin.position, 0.0, -1

    def next_point(self, tracer: Tracer, point: Point, kind: str) -> tuple[BranchPoint, Array]:
        """Its description and its state. The caller adds it to the `points`."""
        system, state = tracer.system, tracer.state(point.position)
        self.arclength += self.direction * tracer.norm(point.position - self.latest)
        self.latest, extent, spectrum = (
            point.position,
            measure_extent(system, state),
            point.spectrum,
        )
        if self.pattern in ("", "uniform") and not kind:
            self.pattern = pattern_name(system, state)
        low, high, mean = map(
            system.named, (extent.low, extent.high, extent.total / system.measure)
        )
        # At a special point the critical eigenvalues are neutral, not unstable.
        unstable = int(
            np.count_nonzero(spectrum.values.real > (1e-6 * spectrum.rate if kind else 0))
        )
        described = BranchPoint(
            len(self.points),
            self.arclength,
            point.value,
            unstable,
            (False if unstable else None) if kind else spectrum.stable,
            spectrum.leading,
            low,
            high,
            mean,
            kind,
            point.error or 0.0,
            tracer.borders.speed(state),
        )
        return described, state

    def special(self, crossing: Crossing, error: float) -> SpecialPoint:
        """For the point that was added last."""
        is_hopf, point = crossing.kind == "hopf", crossing.point
        return SpecialPoint(
            crossing.kind,
            point.value,
            self.number,
            self.points[-1].point,
            len(crossing.critical) // (1 + is_hopf),
            float(abs(point.spectrum.values[crossing.critical[0]].imag)) if is_hopf else None,
            crossing.bracket,
            bool(crossing.converged),
            error,
            speed=self.points[-1].speed,
        )

    def in_order(self) -> tuple[P, ...]:
        return tuple(sorted(self.points, key=lambda point: point.arclength))

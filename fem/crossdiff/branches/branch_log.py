"""Describes one branch's points as they are computed, and hands them to the recorder."""

import numpy as np

from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing
from crossdiff.branches.diagram import (
    Branch,
    BranchPoint,
    DiagramRecorder,
    SpecialPoint,
)
from crossdiff.branches.patterns import pattern_name
from crossdiff.discrete.extent import measure_extent


class BranchLog:
    def __init__(
        self, recorder: DiagramRecorder, tracer: Tracer, number: int, parent: "BranchLog | None"
    ) -> None:
        self.recorder, self.tracer, self.number = recorder, tracer, number
        self.parent = parent.number if parent else None
        self.depth: int = parent.depth + 1 if parent else 0
        self.points: list[BranchPoint] = []
        self.ends: list[str] = []
        self.pattern = ""
        self.folder = recorder.open_branch(number)

    def set_out(self, origin: Point, direction: int) -> None:
        """The next points lie on this side of `origin`."""
        self.latest, self._arclength, self._direction = origin, 0.0, direction

    def add(self, point: Point, kind: str = "") -> None:
        system, state = self.tracer.system, self.tracer.state(point.position)
        self._arclength += self._direction * self.tracer.norm(point.position - self.latest.position)
        self.latest, extent, spectrum = point, measure_extent(system, state), point.spectrum
        if self.pattern in ("", "uniform") and not kind:
            self.pattern = pattern_name(system, state)
        low, high, mean = map(
            system.named, (extent.low, extent.high, extent.total / system.measure)
        )
        # At a special point the critical eigenvalues are neutral, not unstable.
        unstable = int(
            np.count_nonzero(spectrum.values.real > (1e-6 * spectrum.rate if kind else 0))
        )
        stable = (False if unstable else None) if kind else spectrum.stable
        record = BranchPoint(
            len(self.points),
            self._arclength,
            point.value,
            unstable,
            stable,
            complex(spectrum.values[0]),
            low,
            high,
            mean,
            kind,
            point.error or 0.0,
        )
        self.recorder.add_point(self.number, record, state)
        self.points.append(record)

    def add_crossing(self, crossing: Crossing, error: float) -> SpecialPoint:
        self.add(crossing.point, crossing.kind)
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
        )

    def close(self) -> Branch:
        ordered = tuple(sorted(self.points, key=lambda point: point.arclength))
        return Branch(
            self.number,
            self.parent,
            self.depth,
            self.pattern,
            self.folder,
            ordered,
            tuple(self.ends),
        )

"""Writes one branch's points to disk as they are computed."""

from pathlib import Path

import numpy as np

from crossdiff.results.branches import (
    Branch,
    BranchPoint,
    SpecialPoint,
    append_row,
    point_row,
    special_row,
)
from crossdiff.results.writing import ResultWriter
from crossdiff.solve.arclength import Point, Tracer
from crossdiff.solve.control import measure_extent
from crossdiff.solve.crossings import Crossing
from crossdiff.space.runtime import together
from crossdiff.studies.patterns import pattern_name


class BranchLog:
    def __init__(
        self,
        root: Path,
        tracer: Tracer,
        parameter: str,
        case_text: str,
        number: int,
        parent: "BranchLog | None",
    ) -> None:
        self.root, self.tracer, self.parameter, self.number = root, tracer, parameter, number
        self.parent = parent.number if parent else None
        self.depth: int = parent.depth + 1 if parent else 0
        self.points: list[BranchPoint] = []
        self.ends: list[str] = []
        self.pattern = ""
        summary = {"kind": "branch", "parameter": parameter, "values": []}
        self.writer = ResultWriter(
            root / "branches" / str(number), tracer.system, summary, case_text
        )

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
        )
        self.writer.update_summary(values=[p.value for p in (*self.points, record)])
        self.writer.add_row(record.point, extent.low, extent.high, extent.total)
        self.writer.add_frame(record.point, state)
        self.points.append(record)
        self._append(
            "branches.csv", point_row(self.number, self.parameter, record, system.case.species)
        )

    def add_crossing(self, crossing: Crossing) -> SpecialPoint:
        self.add(crossing.point, crossing.kind)
        is_hopf, point = crossing.kind == "hopf", crossing.point
        special = SpecialPoint(
            crossing.kind,
            point.value,
            self.number,
            self.points[-1].point,
            len(crossing.critical) // (1 + is_hopf),
            float(abs(point.spectrum.values[crossing.critical[0]].imag)) if is_hopf else None,
            crossing.bracket,
            bool(crossing.converged),
        )
        self._append("points.csv", special_row(special))
        return special

    def _append(self, name: str, row: dict[str, object]) -> None:
        with together(self.writer.comm):
            if self.writer.comm.rank == 0:
                append_row(self.root / name, row)

    def close(self) -> Branch:
        self.writer.update_summary(status="completed", ends=self.ends, pattern=self.pattern)
        ordered = tuple(sorted(self.points, key=lambda point: point.arclength))
        return Branch(
            self.number,
            self.parent,
            self.depth,
            self.pattern,
            self.writer.folder,
            ordered,
            tuple(self.ends),
        )

"""Describes the points of curves, with their errors, and hands them to the recorder."""

from dataclasses import replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.branch_log import BranchLog
from crossdiff.branches.curves.accuracy import CurveAccuracy, critical_values
from crossdiff.branches.curves.starts import has_reliable_takens
from crossdiff.branches.curves.tracer import CUSP, PLANE, SECOND, SQUARE, TAKENS, SingularPoint
from crossdiff.branches.diagram import CurvePoint, SpecialPoint
from crossdiff.branches.findings import Findings
from crossdiff.branches.spectrum import Spectrum
from crossdiff.discrete.resolution import remedy

# Two cusps or Bogdanov-Takens points within this share of the ranges are one, or mirror images.
_SAME_POINT = 2e-5


class CurveScribe:
    def __init__(self, findings: Findings, accuracy: CurveAccuracy, second: str) -> None:
        self.findings, self.accuracy, self.tracer = findings, accuracy, accuracy.tracer
        self._second, self._advice = second, remedy(accuracy.domain)

    def place(self, position: Array, digits: int = 6) -> str:
        q, p = position[PLANE]
        return f"{self.findings.name} = {p:.{digits}g}, {self._second} = {q:.{digits}g}"

    def are_one(self, first: Array, second: Array) -> bool:
        """Whether two positions have one place in the plane."""
        return bool(np.abs(self.tracer.in_plane(first[PLANE] - second[PLANE])).max() < _SAME_POINT)

    def add(
        self, log: BranchLog[CurvePoint], point: SingularPoint, kind: str, is_checked: bool = True
    ) -> None:
        """A special point, or one that is not checked, takes the error of the point before it."""
        own, warn = point.singularity, self.findings.warn
        is_paired = own.kind == "hopf" or kind == TAKENS
        critical = critical_values(point, len(own.kernel.right) * (1 + is_paired))
        found = self.accuracy.distance(point) if is_checked and not kind else None
        error, is_near = found or (log.points[-1].error if log.points else 0.0, True)
        if not is_near:
            warn(
                f"curve {log.number} misses the tolerance in places; see its `error`. {self._advice}"
            )
        if not (log.points or has_reliable_takens(self.tracer, point.position)):
            warn(
                "Bogdanov-Takens points are not sought where a delay meets a conserved mass "
                "or a pattern that can slide."
            )
        others = replace(point, spectrum=_without(point.spectrum, critical))
        described, state = log.next_point(self.tracer, others, kind)
        stored = CurvePoint(
            **vars(described),
            second_value=float(point.position[SECOND]),
            frequency=float(np.sqrt(abs(point.position[SQUARE]))) if is_paired else None,
            error=error,
        )
        self.findings.recorder.add_curve_point(log.number, stored, state)
        log.points.append(stored)

    def add_special(
        self, log: BranchLog[CurvePoint], point: SingularPoint, kind: str, is_exact: bool
    ) -> bool:
        """Returns whether a finer mesh has it too. It is listed once, however many curves meet there."""
        place, warn = f"{kind} point near {self.place(point.position, 4)}", self.findings.warn
        found = self.accuracy.errors(kind, point)
        self.add(log, point, kind if found else "", is_checked=False)
        if found is None:
            warn(
                f"this mesh has a {place} that a finer one does not confirm, so it is left out. {self._advice}"
            )
            return False
        known = (
            np.array([s.second_value, s.value]) for s in self.findings.special if s.kind == kind
        )
        if any(self.are_one(point.position, other) for other in known):
            return True
        (second_error, error), stored = found[0].tolist(), log.points[-1]
        special = SpecialPoint(
            kind="cusp" if kind == CUSP else "bogdanov-takens",
            value=stored.value,
            branch=log.parent or 0,
            point=stored.point,
            multiplicity=len(point.singularity.kernel.right),
            frequency=None,
            bracket=(stored.value - error, stored.value + error),
            converged=is_exact,
            error=error,
            speed=stored.speed,
            second_value=stored.second_value,
            second_error=second_error,
            curve=log.number,
        )
        self.findings.add_special(special)
        if not is_exact:
            warn(f"the {place} is located only roughly.")
        elif not found[1]:
            warn(
                f"the {place} has errors of about {error:.1g} and {second_error:.1g}. {self._advice}"
            )
        return True


def _without(spectrum: Spectrum, places: list[int]) -> Spectrum:
    """If no eigenvalue is left, one at minus infinity stands for them."""
    values = np.append(np.delete(spectrum.values, places), -np.inf)
    errors = np.append(np.delete(spectrum.errors, places), 0)
    return replace(spectrum, values=values, errors=errors, doubts=None)

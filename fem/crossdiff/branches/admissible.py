"""Where a branch or a curve must end, although its equations could be solved further."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.diagram_accuracy import DiagramAccuracy
from crossdiff.branches.neutral.travel import travel
from crossdiff.branches.steady_states import density_marks
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.well_posedness import ill_posed_at
from crossdiff.stepping.solution_checks import UNRESOLVED

_UNBOUNDED = 1e6
# Along a branch, a slower motion than this share of the problem's rate is not looked into.
_SLOWEST_TRAVEL = 1e-5


@dataclass(frozen=True)
class Admissible:
    """By field: the size at the diagram's start, and whether it must stay a density."""

    sizes: Array
    densities: NDArray[np.bool_]

    @classmethod
    def like(cls, tracer: Tracer, start: Point) -> "Admissible":
        extent = measure_extent(tracer.system, tracer.state(start.position))
        is_present = (extent.low >= -1e-9 * extent.size) & (extent.high > 1e-9 * tracer.scales)
        return cls(tracer.scales.copy(), is_present & density_marks(tracer.system))

    def objection(self, accuracy: DiagramAccuracy, point: Point) -> str | None:
        tracer = accuracy.tracer
        system, state = tracer.system, tracer.state(point.position)
        extent = measure_extent(system, state)
        if (negative := self.densities & (extent.low < -1e-4 * tracer.scales)).any():
            return f"{system.case.species[negative.argmax()]} turns negative"
        if (extent.size > _UNBOUNDED * self.sizes)[: len(system.case.species)].any():
            return "the solution grows without bound"
        if reason := tracer.borders.objection(state):
            return reason
        if how := motion_of(accuracy, point):
            return f"the pattern starts to {'rotate' if how.startswith('rot') else 'travel'}"
        if ill_posed_at(system, 0.0, state):
            return "the diffusion becomes ill-posed"
        is_lost = (accuracy.judged(point).error or 0.0) > max(UNRESOLVED, accuracy.tolerance)
        return "the mesh no longer resolves the solution" if is_lost else None


def motion_of(accuracy: DiagramAccuracy, point: Point) -> str | None:
    borders, state = accuracy.tracer.borders, accuracy.tracer.state(point.position)
    return travel(borders, accuracy.assessor.finer, state, point.spectrum.rate, _SLOWEST_TRAVEL)

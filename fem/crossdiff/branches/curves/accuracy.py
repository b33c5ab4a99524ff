"""Checks the points of a curve against the error of the mesh."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.curves.starts import settled
from crossdiff.branches.curves.tracer import PLANE, SQUARE, CurveTracer, SingularPoint
from crossdiff.branches.diagram_accuracy import ROUND_OFF, VANISHING, DiagramAccuracy
from crossdiff.branches.finer_level import SATURATION
from crossdiff.branches.reduction import Kernel

# No error asks for a mesh that is more than so many times as accurate.
_MOST_EXCESS = 300


def critical_values(point: SingularPoint, count: int) -> list[int]:
    """The places in its spectrum of the `count` eigenvalues that lie on the axis."""
    values, frequency = point.spectrum.values, np.sqrt(max(point.position[SQUARE], 0))
    return sorted(
        np.argsort(np.hypot(values.real, np.abs(values.imag) - frequency))[:count].tolist()
    )


class CurveAccuracy(DiagramAccuracy):
    tracer: CurveTracer

    @cached_property
    def _finer(self) -> CurveTracer:
        return CurveTracer(
            self.assessor.finer.borders, self.tracer.parameters_at, self.tracer.spans
        )

    def _lifted(self, point: SingularPoint) -> tuple[Array, Array]:
        """Its position and tangent on the finer level, whose tracer is made ready for them."""
        level, size, kernel = self.assessor.finer, self.tracer.size, point.singularity.kernel

        def lifted(vector: Array) -> Array:
            return np.append(level.lifted(vector[:size]), vector[size:])

        sides = (np.array([*map(lifted, side)]) for side in (kernel.right, kernel.left))
        self._finer.measure_against(self.tracer.scales)
        self._finer.near = replace(point.singularity, kernel=Kernel(*sides))
        return lifted(point.position), lifted(point.tangent)

    def _sizes(self, point: SingularPoint) -> Array:
        """Of Q and P, to which their errors are compared."""
        return np.asarray(np.maximum(np.abs(point.position[PLANE]), 0.01 * self.tracer.spans))

    def _unchecked(self, point: SingularPoint) -> Array:
        cells = self.assessor.cells(self.tracer.state(point.position), point.spectrum.rate)[0]
        return np.asarray(2 * cells.energy.max() * self._sizes(point))

    def _ask(self, point: SingularPoint, excess: float) -> None:
        singularity, state = point.singularity, self.tracer.state(point.position)
        count = len(singularity.kernel.right) * (1 + (singularity.kind == "hopf"))
        found = self.assessor.assessed(state, point.spectrum, critical_values(point, count), False)
        self.needs.misses_tolerance = True
        self.want(found, min(max(excess, found.excess), _MOST_EXCESS))

    def with_error(self, point: SingularPoint) -> SingularPoint:
        """With the error of its state."""
        if self.domain is None:
            return replace(point, error=0.0)
        cells, error = self.assessor.cells(self.tracer.state(point.position), point.spectrum.rate)
        if (excess := max(error / 0.6, cells.worst.max() / 2) / self.tolerance) > 1:
            self._ask(point, excess)
        return replace(point, error=max(error, cells.worst.max() / 10))

    def distance(self, point: SingularPoint) -> tuple[float, bool] | None:
        """To the finer level's curve, in shares of the ranges, and whether that is near enough."""
        across, spans = point.singularity.across, self.tracer.spans
        if self.domain is None or across is None:
            return ROUND_OFF, True
        sizes = np.abs(across) @ (self._sizes(point) / spans)
        if not self.assessor.finer.is_affordable:
            distance = np.abs(across) @ (self._unchecked(point) / spans)
        elif step := self._finer.newton_step(*self._lifted(point)):
            distance = SATURATION * abs(across @ self.tracer.in_plane(step[0])) + ROUND_OFF
        else:
            return None
        distance += self.shape_error * sizes
        if (excess := float(distance / (self.tolerance * sizes))) > 1:
            self._ask(point, excess)
        return float(distance), bool(excess <= 1)

    def errors(self, kind: str, point: SingularPoint) -> tuple[Array, bool] | None:
        """Of Q and P at a cusp or a Bogdanov-Takens point, and whether they are small enough.

        None if it may not exist.
        """
        sizes = self._sizes(point)
        errors = 10 * ROUND_OFF * self.tracer.spans
        if self.domain is None:
            return errors, True
        if not self.assessor.finer.is_affordable:
            errors += self._unchecked(point)
        elif finer := settled(self._finer, kind, *self._lifted(point)):
            errors += SATURATION * np.abs(finer[0][PLANE] - point.position[PLANE])
        else:
            errors += np.inf
        errors += self.shape_error * sizes
        if (excess := (errors / sizes).max() / self.tolerance) > 1:
            self._ask(point, excess)
        return (
            (errors, bool(excess <= 1)) if (errors < VANISHING * self.tracer.spans).all() else None
        )

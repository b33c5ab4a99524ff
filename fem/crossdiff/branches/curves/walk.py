"""Follows one curve in one direction, and locates its cusps and Bogdanov-Takens points."""

from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point
from crossdiff.branches.continuation import SHORTEST_FOR_CROSSINGS, Walk
from crossdiff.branches.crossings import Crossing, StepTooLong
from crossdiff.branches.curves.starts import has_reliable_takens, takens_point_near
from crossdiff.branches.curves.tracer import (
    CUSP,
    SQUARE,
    TAKENS,
    CurveTracer,
    SingularPoint,
)
from crossdiff.branches.switching import FIRST_STEP
from crossdiff.errors import SolverError

# A located point is within this share of its step.
_LOCATED = 1e-8
# Where a curve turns onto its mirror image, its moments change by less than this share of the way.
_EVEN = 0.02
_MIRRORED = "it meets a state of more symmetry, and turns back on its mirror image"
_AT_TAKENS = "it ends at a Bogdanov-Takens point"


@dataclass(frozen=True)
class Event:
    """A point within a step. If it has an `end`, the curve stops there for that reason."""

    kind: str
    point: SingularPoint
    share: float
    end: str = ""
    is_exact: bool = True


class CurveWalk(Walk):
    """After each point, `events` are those on the way to it."""

    tracer: CurveTracer
    events: list[Event]

    def _try(self, point: Point, step: float) -> tuple[Point, list[Crossing], bool]:
        assert isinstance(point, SingularPoint)
        self.tracer.near, self.events = point.singularity, []
        square, slope = (
            point.position[SQUARE],
            point.tangent[SQUARE] / self.tracer.norm(point.tangent),
        )
        if point.singularity.kind != "hopf" or slope >= 0 or square + 1.3 * step * slope > 0:
            return super()._try(point, step)
        if square + FIRST_STEP * slope > 0:
            raise StepTooLong
        end = takens_point_near(self.tracer, point, -square / slope)
        if end is None and step < SHORTEST_FOR_CROSSINGS:
            raise SolverError("its frequency falls to zero")
        if end is None or not self.is_inside(end.position):
            self.tracer.near = point.singularity
            return super()._try(point, step)
        self.events = [Event(TAKENS, end, 1.0, _AT_TAKENS)]
        return replace(end, tangent=point.tangent), [], False

    def _examine(
        self, point: Point, position: Array, tangent: Array, step: float, is_whole: bool
    ) -> tuple[Point, list[Crossing]]:
        assert isinstance(point, SingularPoint)
        if point.singularity.kind == "hopf" and position[SQUARE] <= 0:
            raise StepTooLong
        new = self.tracer.point(position, tangent, verify=False)
        ends = point, new
        old_tests, tests = (end.singularity.tests or {} for end in ends)
        changed = [k for k in tests if k in old_tests and (tests[k] > 0) != (old_tests[k] > 0)]
        if not has_reliable_takens(self.tracer, position):
            changed = [kind for kind in changed if kind != TAKENS]
        if self._may_hide(old_tests, tests, step):
            raise StepTooLong
        if touch := self._touch(point, new):
            changed, self.events = [kind for kind in changed if kind != CUSP], [touch]
        for kind in changed:
            try:
                self.events.append(self._located(kind, point, new))
            except StepTooLong:
                if step >= SHORTEST_FOR_CROSSINGS:
                    raise
                self.events.append(Event(kind, new, 1.0, is_exact=False))
        self.events.sort(key=lambda event: event.share)
        return new, []

    def _may_hide(self, old: dict[str, float], new: dict[str, float], step: float) -> bool:
        """Whether the parabola through a test's last three values has two zeros in this step."""
        before = self.stride.before
        if not isinstance(before, SingularPoint) or step < SHORTEST_FOR_CROSSINGS:
            return False
        for kind, earlier in (before.singularity.tests or {}).items():
            places = -self.stride.last_step / step, 0, 1
            parabola = np.polyfit(places, (earlier, old[kind], new[kind]), 2)
            between = np.polyval(parabola, np.linspace(0, 1, 9)) * np.sign(old[kind])
            if old[kind] * new[kind] > 0 and between.min() < 0.25 * between[[0, -1]].min():
                return True
        return False

    def _located(self, kind: str, first: SingularPoint, second: SingularPoint) -> Event:
        from scipy.optimize import brentq

        tracer, chord = self.tracer, second.position - first.position

        def solved(share: float) -> tuple[Array, Array]:
            if (found := tracer.correct(tracer.between(first, second, share), chord)) is None:
                raise StepTooLong
            return found[:2]

        def test(share: float) -> float:
            if (end := {0.0: first, 1.0: second}.get(share)) is None:
                solved(share)
            return ((end.singularity if end else tracer.found).tests or {})[kind]

        share = brentq(test, 0, 1, xtol=_LOCATED, disp=False)
        return Event(kind, tracer.point(*solved(share)), share)

    def _touch(self, first: SingularPoint, second: SingularPoint) -> Event | None:
        """Where the curve meets one of a simpler state. It is singular there, so this is interpolated."""
        tracer, ends = self.tracer, (first, second)
        ways = [tracer.in_plane(end.tangent) for end in ends]
        is_reversed, pulls = (
            ways[0] @ ways[1] < 0,
            [np.asarray(end.singularity.pull) for end in ends],
        )
        is_fold = first.singularity.kind == "fold"
        if not (pulls[0] @ pulls[1] < 0 if is_fold else is_reversed):
            return None
        ways = ways if is_reversed else pulls
        share = float(ways[0] @ ways[0] / (ways[0] @ (ways[0] - ways[1])))
        sides = (tracer.between(*ends, share + side) for side in (-0.25, 0.25))
        change = np.abs(np.subtract(*map(self._moments, sides))).max()
        if not (is_fold or change < _EVEN * tracer.norm(second.position - first.position)):
            return None
        position = tracer.between(*ends, share)
        return Event(
            "end" if is_reversed else "",
            tracer.point(position, first.tangent),
            share,
            _MIRRORED * bool(is_reversed),
            False,
        )

    def _moments(self, position: Array) -> Array:
        """They are alike for mirror images, and for a state and its negative."""
        system = self.tracer.system
        state = self.tracer.state(position) / self.tracer.scales * system.mass
        return np.sqrt(np.abs(system.integral(state**2)) / system.measure)

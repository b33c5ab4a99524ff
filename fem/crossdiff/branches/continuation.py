"""Follows one branch of steady states in one direction."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import Crossing, StepTooLong, locate_crossings, may_hide_crossings
from crossdiff.branches.spectrum import Undecided
from crossdiff.branches.switching import FIRST_STEP
from crossdiff.errors import CrossdiffError

_SHORTEST_STEP = 1e-7
# Below this, a step is not shortened only to tell its crossings apart.
_SHORTEST_FOR_CROSSINGS = 1e-3
# The tangent may turn by this angle in one step; more suggests a jump to another branch.
_LARGEST_TURN = 0.35
# A branch this near to an end of the range, as a share of it, and parallel to it, never arrives.
_ASYMPTOTE = 2e-4


@dataclass(frozen=True)
class Limits:
    low: float
    high: float
    step: float
    steps: int


class Walk:
    """Iterating gives the points in order, crossings among them; `end` then says why it stopped.

    `junctions` are known branch points at which the walk ends; `arrival` is then the one reached.
    `objection` may give a reason to end the walk before a point.
    """

    def __init__(
        self,
        tracer: Tracer,
        start: Point,
        limits: Limits,
        junctions: Sequence[Point],
        objection: Callable[[Point], str | None],
    ) -> None:
        self.tracer, self.start, self.limits = tracer, start, limits
        self.junctions, self.objection = junctions, objection
        self.end, self.last = f"it reached the limit of {limits.steps} steps", start
        self.arrival: int | None = None

    def __iter__(self) -> Iterator[Point | Crossing]:
        tracer, limits = self.tracer, self.limits
        before, step, last_step = None, min(FIRST_STEP, limits.step), 1.0
        for count in range(limits.steps):
            point = self.last
            if point.value == (limits.high if point.tangent[-1] > 0 else limits.low):
                self.end = "it reached the end of the range"
                return
            tracer.widen_scales(point.position)
            while True:
                try:
                    new, crossings, easy = self._try(
                        before, point, step, step / last_step, count > 2
                    )
                    break
                except (StepTooLong, CrossdiffError) as trouble:
                    shortest = FIRST_STEP if isinstance(trouble, Undecided) else _SHORTEST_STEP
                    if (step := step / 2) < shortest:
                        self.end = (
                            str(trouble).rstrip(".")
                            or "Newton's method failed at the shortest step"
                        )
                        return
            items: list[Point | Crossing] = [*crossings, new]
            for item in items:
                if reason := self.objection(item.point if isinstance(item, Crossing) else item):
                    self.end, self.arrival = reason, None
                    return
                yield item
                if isinstance(item, Crossing) and item.is_tip:
                    self.end, self.arrival = "it ends at the tip of a pitchfork", None
                    return
            if self.arrival is not None:
                self.end = (
                    "it met a known branch"
                    if self.junctions[self.arrival] is not self.start
                    else "it closed on itself"
                )
                return
            before, self.last, last_step = point, new, step
            step = min(step * (1.6 if easy else 1), limits.step)
            gap = min(new.value - limits.low, limits.high - new.value) / tracer.span
            if (
                0 < gap < _ASYMPTOTE
                and abs(new.tangent[-1]) / tracer.span < 20 * gap
                and count > 10
            ):
                self.end = "it runs along the end of the range"
                return
        if self.last.value in (limits.low, limits.high):
            self.end = "it reached the end of the range"

    def _try(
        self, before: Point | None, point: Point, step: float, ratio: float, may_close: bool
    ) -> tuple[Point, list[Crossing], bool]:
        tracer, self.arrival = self.tracer, None
        tangent = point.tangent / tracer.norm(point.tangent)
        guess, normal = point.position + step * tangent, tangent
        if self._arrives(point, tangent, step, may_close):
            assert self.arrival is not None
            return self.junctions[self.arrival], [], False
        edge = min(max(guess[-1], self.limits.low), self.limits.high)
        if edge != guess[-1]:
            guess = point.position + tangent * (edge - point.value) / tangent[-1]
            guess[-1], normal = edge, np.append(np.zeros(len(guess) - 1), np.sign(tangent[-1]))
        solved = tracer.correct(guess, normal)
        if solved is None:
            raise StepTooLong
        position, new_tangent, iterations = solved
        turn = max(tracer.norm(new_tangent - tangent), 2 * tracer.norm(position - guess) / step)
        if normal is not tangent:
            position[-1] = edge
        if turn > _LARGEST_TURN or not self.limits.low <= position[-1] <= self.limits.high:
            raise StepTooLong
        new = tracer.point(position, new_tangent, verify=False)
        if new.spectrum.unstable != point.spectrum.unstable:
            new = tracer.point(position, new_tangent)
        final = step < _SHORTEST_FOR_CROSSINGS
        if (
            before
            and not final
            and normal is tangent
            and may_hide_crossings(before, point, new, ratio)
        ):
            raise StepTooLong
        return (
            new,
            locate_crossings(tracer, point, new, final),
            iterations <= 4 and turn < _LARGEST_TURN / 2,
        )

    def _arrives(self, point: Point, tangent: Array, step: float, may_close: bool) -> bool:
        """Whether a junction lies just ahead. One that is farther ahead shortens the step."""
        for index, junction in enumerate(self.junctions):
            if abs(junction.value - point.value) > 1.5 * step * self.tracer.span or (
                junction is self.start and not may_close
            ):
                continue
            gap = junction.position - point.position
            distance = self.tracer.norm(gap)
            if 0 < distance < 1.3 * step and self.tracer.dot(gap, tangent) > 0.97 * distance:
                if distance > 2 * FIRST_STEP:
                    raise StepTooLong
                self.arrival = index
                return True
        return False


def reversed_point(point: Point) -> Point:
    return replace(point, tangent=-point.tangent)

"""Follows one branch of steady states in one direction."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.arclength import Point, Tracer
from crossdiff.branches.crossings import (
    Crossing,
    StepTooLong,
    exchanges_modes,
    locate_crossings,
    may_hide_crossings,
)
from crossdiff.branches.spectrum import Undecided
from crossdiff.branches.switching import FIRST_STEP
from crossdiff.errors import CrossdiffError, DiskError
from crossdiff.runtime.libraries import PETSc

_SHORTEST_STEP = 1e-7
# Below this, a step is not shortened only to tell its crossings apart.
SHORTEST_FOR_CROSSINGS = 1e-3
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


@dataclass
class Stride:
    """How far a walk has come. It can go on from this."""

    start: Point
    last: Point
    before: Point | None = None
    step: float = FIRST_STEP
    last_step: float = 1.0
    count: int = 0


@contextlib.contextmanager
def surviving_failure(report: Callable[[str], None]) -> Iterator[None]:
    """If a solver fails inside, the reason goes to `report`, and the rest of the diagram goes on."""
    try:
        yield
    except DiskError:
        raise
    except CrossdiffError as error:
        report(str(error).rstrip("."))
    except (PETSc.Error, np.linalg.LinAlgError):
        report("a linear solver failed")


class Walk:
    """Iterating gives the points in order, crossings among them; `end` then says why it stopped.

    `junctions` are known branch points at which the walk ends; `arrival` is then the one reached.
    `objection` may give a reason to end the walk before a point. `must_stop` is asked between steps.
    """

    def __init__(
        self,
        tracer: Tracer,
        stride: Stride,
        limits: Limits,
        junctions: Sequence[Point],
        objection: Callable[[Point], str | None],
        must_stop: Callable[[], bool],
    ) -> None:
        self.tracer, self.stride, self.limits = tracer, stride, limits
        self.junctions, self.objection, self.must_stop = junctions, objection, must_stop
        self.ranges = {-1: (limits.low, limits.high)}
        """By place in a position."""
        self.end = f"it reached the limit of {limits.steps} steps"
        self.arrival: int | None = None

    def stop(self, reason: str) -> None:
        self.end, self.arrival = reason, None

    def __iter__(self) -> Iterator[Point | Crossing]:
        tracer, limits, stride = self.tracer, self.limits, self.stride
        while not self._has_left(point := stride.last) and stride.count < limits.steps:
            if self.must_stop():
                return self.stop("it was interrupted")
            tracer.set_out(point)
            step = min(stride.step, limits.step)
            while True:
                try:
                    new, crossings, easy = self._try(point, step)
                    break
                except (StepTooLong, CrossdiffError) as trouble:
                    shortest = FIRST_STEP if isinstance(trouble, Undecided) else _SHORTEST_STEP
                    if (step := step / 2) < shortest:
                        cause = str(trouble).rstrip(".")
                        return self.stop(cause or "Newton's method failed at the shortest step")
            items: list[Point | Crossing] = [*crossings, new]
            for item in items:
                if reason := self.objection(item.point if isinstance(item, Crossing) else item):
                    return self.stop(reason)
                yield item
                if isinstance(item, Crossing) and item.is_tip:
                    return self.stop("it ends at the tip of a pitchfork")
            if self.arrival is not None:
                is_own = self.junctions[self.arrival] is stride.start
                self.end = "it closed on itself" if is_own else "it met a known branch"
                return None
            stride.before, stride.last, stride.last_step = point, new, step
            stride.step, stride.count = step * (1.6 if easy else 1), stride.count + 1
        return None

    def _has_left(self, point: Point) -> bool:
        for place, (low, high) in self.ranges.items():
            value, slope = point.position[place], point.tangent[place] / (high - low)
            gap = min(value - low, high - value) / (high - low)
            if value == (high if slope > 0 else low):
                self.end = "it reached the end of the range"
                return True
            if 0 < gap < _ASYMPTOTE and abs(slope) < 20 * gap and self.stride.count > 11:
                self.end = "it runs along the end of the range"
                return True
        return False

    def _try(self, point: Point, step: float) -> tuple[Point, list[Crossing], bool]:
        tracer, self.arrival = self.tracer, None
        tangent = point.tangent / tracer.norm(point.tangent)
        guess, normal = point.position + step * tangent, tangent
        if self._arrives(point, tangent, step):
            assert self.arrival is not None
            return self.junctions[self.arrival], [], False
        reached = None
        for place, ends in self.ranges.items():
            if (edge := np.clip(guess[place], *ends)) != guess[place]:
                guess = point.position + tangent * (edge - point.position[place]) / tangent[place]
                reached, guess[place], normal = place, edge, np.zeros(len(guess))
                normal[place] = np.sign(tangent[place])
        before = self.stride.before
        solved = (
            tracer.advance(before, point, step)
            if reached is None
            else tracer.correct(guess, normal)
        )
        if solved is None:
            raise StepTooLong
        position, new_tangent, iterations = solved
        turn = max(tracer.norm(new_tangent - tangent), 2 * tracer.norm(position - guess) / step)
        if reached is not None:
            position[reached] = guess[reached]
        if turn > _LARGEST_TURN or not self.is_inside(position):
            raise StepTooLong
        new, crossings = self._examine(point, position, new_tangent, step, reached is None)
        return new, crossings, iterations <= 4 and turn < _LARGEST_TURN / 2

    def is_inside(self, position: Array) -> bool:
        return all(low <= position[place] <= high for place, (low, high) in self.ranges.items())

    def _examine(
        self, point: Point, position: Array, tangent: Array, step: float, is_whole: bool
    ) -> tuple[Point, list[Crossing]]:
        """The point at the end of a step, and what lies on the way."""
        tracer, before, final = self.tracer, self.stride.before, step < SHORTEST_FOR_CROSSINGS
        new = tracer.point(position, tangent, verify=False)
        if new.spectrum.unstable != point.spectrum.unstable:
            new = tracer.point(position, tangent)
        ratio = step / self.stride.last_step
        if before and not final and is_whole:
            old, now, later = (each.spectrum.values.real for each in (before, point, new))
            if may_hide_crossings(old, now, later, ratio):
                raise StepTooLong
        if not final and exchanges_modes(tracer, point, new):
            raise StepTooLong
        return new, locate_crossings(tracer, point, new, final)

    def _arrives(self, point: Point, tangent: Array, step: float) -> bool:
        """Whether a junction lies just ahead. One that is farther ahead shortens the step."""
        for index, junction in enumerate(self.junctions):
            if abs(junction.value - point.value) > 1.5 * step * self.tracer.span or (
                junction is self.stride.start and self.stride.count <= 2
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


def reversed_point[P: Point](point: P) -> P:
    return replace(point, tangent=-point.tangent)

"""One pseudo-arclength step along a branch of orbits, and the special points within it.

The k-th largest modulus of a multiplier is continuous along the branch. Each k between the two counts
of unstable multipliers therefore has a root, as with the eigenvalues of a steady state.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossdiff.branches.continuation import Limits
from crossdiff.branches.crossings import StepTooLong
from crossdiff.branches.diagram import PointKind
from crossdiff.branches.finer_level import SATURATION
from crossdiff.branches.orbits.accuracy import Judge, Orbit, Study
from crossdiff.branches.orbits.cycle import Cycle, along_parameter
from crossdiff.branches.orbits.multipliers import Multipliers
from crossdiff.errors import SolverError

# The tangent may turn by this angle in one step; more suggests a jump to another branch.
_LARGEST_TURN = 0.4
_MOST_MULTIPLIERS = 60
# log |μ| is driven below the first share of its change in the step; those within the second of
# each other cross together.
_LOCATED, _TOGETHER = 1e-5, 2e-3
# A multiplier within this angle of the real axis is real.
_REAL = 1e-3
# A branch whose tangent has less of the parameter than this multiple of the tolerance, as in a canard
# explosion, does not show which way that goes.
_VERTICAL = 3.0
_TOUCHING = 0.2
# A point is located too if log |μ| is below the first number, and leaves this share of the error it may have.
_BLURRED, _BLURRED_SHARE = 1e-2, 0.3


@dataclass(frozen=True)
class Point:
    """An orbit, with the branch's unit tangent."""

    orbit: Orbit
    tangent: Cycle

    @property
    def cycle(self) -> Cycle:
        return self.orbit.cycle

    @property
    def value(self) -> float:
        return self.orbit.cycle.value


@dataclass(frozen=True)
class Crossing:
    """`critical` indexes the multipliers. `share` says how far along the step it lies."""

    kind: PointKind
    study: Study
    tangent: Cycle
    share: float
    critical: tuple[int, ...]
    bracket: tuple[float, float]
    converged: bool
    error: float
    """Of the parameter's value."""
    inexact: float
    """The part of that which no mesh would remove."""


class Stepper:
    def __init__(self, judge: Judge, limits: Limits) -> None:
        self.judge, self.equations, self.limits = judge, judge.equations, limits

    def wanted(self, value: float) -> float:
        """The error that a special point may have."""
        return self.judge.tolerance * max(abs(value), 0.01 * self.equations.span)

    def _studied(self, cycle: Cycle, normal: Cycle, count: int) -> tuple[Point, Study]:
        linear = self.judge.linearized(cycle, normal)
        tangent = self.equations.tangent(linear)
        study = self.judge.studied(linear, count, _MOST_MULTIPLIERS)
        return Point(study.orbit, tangent.times(1 / self.equations.norm(tangent))), study

    def point(self, guess: Cycle, normal: Cycle, count: int) -> tuple[Point, Study, int]:
        """In the plane through `guess`, on steps that resolve it; and how many Jacobians that took."""
        for _ in range(4):
            if (solved := self.equations.correct(guess, normal)) is None:
                raise StepTooLong
            (point, study), formed = self._studied(solved[0], normal, count), solved[1]
            if point.orbit.time_excess < 3 or not point.orbit.wants_steps:
                break
            guess, normal = solved[0].on(point.orbit.mesh), normal.on(point.orbit.mesh)
        return point, study, formed

    def step(self, point: Point, length: float) -> tuple[Point, Study, bool]:
        """The next point, and whether it came easily. It lands on an end of the range."""
        equations, limits, orbit = self.equations, self.limits, point.orbit
        start, tangent = point.cycle, point.tangent
        if orbit.time_excess > 0.8 or len(orbit.mesh) < 0.75 * len(start.mesh):
            start, tangent = start.on(orbit.mesh), tangent.on(orbit.mesh)
        tangent = normal = tangent.times(1 / equations.norm(tangent))
        guess = equations.shifted(start, length, tangent)
        if (edge := min(max(guess.value, limits.low), limits.high)) != guess.value:
            guess = replace(
                equations.shifted(start, (edge - start.value) / tangent.value, tangent), value=edge
            )
            normal = along_parameter(guess, tangent.value)
        new, study, formed = self.point(guess, normal, orbit.multipliers.unstable + 2)
        if normal is not tangent:
            new = replace(new, orbit=replace(new.orbit, cycle=replace(new.cycle, value=edge)))
        guess, tangent = guess.on(new.cycle.mesh), tangent.on(new.cycle.mesh)
        turn = max(
            equations.norm(new.tangent.plus(-1.0, tangent)),
            2 * (equations.norm(new.cycle.plus(-1.0, guess)) - equations.tolerance) / length,
        )
        if turn > _LARGEST_TURN or not limits.low <= new.value <= limits.high:
            raise StepTooLong
        return new, study, formed < 3 and turn < _LARGEST_TURN / 2

    def _is_vertical(self, first: Point, second: Point) -> bool:
        slope = max(abs(first.tangent.value), abs(second.tangent.value)) / self.equations.span
        return slope < _VERTICAL * self.equations.tolerance

    def passes_tip(self, first: Point, second: Point) -> bool:
        """Whether the parameter turns back while a multiplier only touches 1, as at a pitchfork's tip."""
        ours, theirs = first.orbit.multipliers, second.orbit.multipliers
        touches = all((np.abs(each.values - 1) < _TOUCHING).any() for each in (ours, theirs))
        turns = first.tangent.value * second.tangent.value < 0 and not self._is_vertical(
            first, second
        )
        return turns and touches and ours.unstable == theirs.unstable

    def between(self, first: Point, second: Point, share: float) -> Cycle:
        """The cubic that has both points' orbits and tangents."""
        mesh, rest = second.cycle.mesh, 1 - share
        chord = second.cycle.plus(-1.0, start := first.cycle.on(mesh))
        length = self.equations.norm(chord)
        ours, theirs = (p.tangent.on(mesh).times(length).plus(-1.0, chord) for p in (first, second))
        return start.plus(share, chord).plus(share * rest**2, ours).plus(-(share**2) * rest, theirs)

    def crossings(self, first: Point, second: Point, final: bool) -> list[Crossing]:
        """`final` says that the step cannot be shortened any more."""
        low, high = sorted(p.orbit.multipliers.unstable for p in (first, second))
        found, index = list[Crossing](), low
        while index < high:
            found.append(crossing := self._root(first, second, index, high + 1))
            if not (crossing.converged or final):
                raise StepTooLong
            index = max(index, *crossing.critical) + 1
        at_one = [each for each in found if each.kind == "orbit-branch"]
        turns = first.tangent.value * second.tangent.value < 0
        if at_one and (turns or self._is_vertical(first, second)):
            if len(at_one) > 1 and not final:
                raise StepTooLong
            found = [replace(c, kind="orbit-fold") if c is at_one[0] else c for c in found]
        return sorted(found, key=lambda crossing: crossing.share)

    def _root(self, first: Point, second: Point, index: int, count: int) -> Crossing:
        from scipy.optimize import brentq

        chord = second.cycle.plus(-1.0, first.cycle.on(second.cycle.mesh))
        known = {0.0: first.orbit, 1.0: second.orbit}
        rise = _height(second.orbit.multipliers, index) - _height(first.orbit.multipliers, index)
        best: list[tuple[float, float, Study]] = []

        def height(share: float) -> float:
            if share in known:
                return _height(known[share].multipliers, index)
            if (
                solved := self.equations.correct(self.between(first, second, share), chord)
            ) is None:
                raise StepTooLong
            study = self.judge.studied(
                self.judge.linearized(solved[0], chord), count, _MOST_MULTIPLIERS
            )
            known[share], own = study.orbit, _height(study.orbit.multipliers, index)
            best[:] = [min([*best, (abs(own), share, study)], key=lambda each: each[0])]
            is_found = abs(own) < max(_LOCATED * min(abs(rise), 1), self.equations.tolerance * 1e-2)
            return 0.0 if is_found else own

        try:
            brentq(height, 0.0, 1.0, xtol=1e-7, maxiter=14, disp=False)
        except StepTooLong:  # Newton's method may fail at the very branch point
            if not best:
                raise
        if not best:
            height(0.5)
        miss, share, study = best[0]
        found, cycle = study.orbit.multipliers, study.orbit.cycle
        own = found.values[min(index, len(found.values) - 1)]
        angles = np.abs(np.angle(found.values))
        together = np.abs(np.abs(found.values) - abs(own)) <= _TOGETHER * min(abs(rise), 1)
        together &= np.abs(angles - (angle := abs(np.angle(own)))) <= _REAL
        kinds: dict[bool, PointKind] = {
            angle < _REAL: "orbit-branch",
            angle > np.pi - _REAL: "period-doubling",
        }
        tangent = self.between(first, second, share + 1e-4).plus(
            -1.0, self.between(first, second, share - 1e-4)
        )
        sides = [
            [s for s in known if (_height(known[s].multipliers, index) > 0) == side]
            for side in (0, 1)
        ]
        ends = [min(side, key=lambda s: abs(s - share)) for side in sides]
        near = min((s for s in known if abs(s - share) > 1e-3), key=lambda s: abs(s - share))
        slope = (_height(known[near].multipliers, index) - _height(found, index)) / (near - share)
        slowness = tangent.value / 2e-4 / slope
        low, high = sorted(known[s].cycle.value for s in ends)
        inexact = float(abs(slowness) * (miss + found.inexact[min(index, len(found.values) - 1)]))
        # The steps in time break a symmetry that takes half a period, and so blur its branch point.
        is_near = miss < _BLURRED and inexact < _BLURRED_SHARE * self.wanted(cycle.value)
        return Crossing(
            kinds.get(True, "torus"),
            study,
            tangent.times(1 / self.equations.norm(tangent)),
            share,
            tuple(np.flatnonzero(together).tolist()),
            (low, high),
            bool(is_near or miss < _TOGETHER * min(abs(rise), 1) + self.equations.tolerance),
            self._error(study, chord, index, slowness) + inexact + 1e-10 * abs(cycle.value),
            inexact,
        )

    def _error(self, study: Study, normal: Cycle, index: int, slowness: float) -> float:
        """How far the point lies from that of the finer level. `slowness` is dP over d log |μ|."""
        judge, cycle, own = self.judge, study.orbit.cycle, study.orbit.multipliers
        guess = own.mesh_errors[min(index, len(own.errors) - 1)] * abs(slowness)
        guess += study.orbit.error * max(abs(cycle.value), 0.01 * self.equations.span)
        if not study.ritz.monodromy.is_direct:
            return float(guess)
        normal = judge.lifted(normal)
        try:
            if (solved := judge.finer_equations.correct(judge.lifted(cycle), normal)) is None:
                return float(guess)
            theirs = judge.finer_multipliers(solved[0], normal, len(own.values))
        except SolverError:
            return float(guess)
        shift = (
            solved[0].value
            - cycle.value
            - slowness * (_height(theirs, index) - _height(own, index))
        )
        return float(SATURATION * abs(shift))


def _height(found: Multipliers, index: int) -> float:
    """Beyond the listed ones, that of the last, which is inside the unit circle."""
    return float(found.heights[min(index, len(found.values) - 1)]) if len(found.values) else -50.0

"""Watches a short run from the initial data, for a part of the solution that moves as a whole."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import negative_rates
from crossdiff.branches.waves.profiles import Profile
from crossdiff.case.case import Times
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem, system_on
from crossdiff.discrete.system import System
from crossdiff.stepping.integration import Integration
from crossdiff.stepping.run_state import state_at_start

# The run is looked at after these multiples of the kinetics' time, within so many steps.
_TIMES, _MOST_STEPS = 0.5 * 1.5 ** np.arange(24), 2500
# Only the shape matters.
_TOLERANCE, _IN_SPACE = 2e-3, 1e-2
# All but this share of a wave's motion lies in its core.
_STRAY = 2e-3


@dataclass(frozen=True)
class Sighting:
    """A solution, with its rate of change in the same layout."""

    profile: Profile
    change: Array

    @classmethod
    def of(cls, system: System, state: Array) -> "Sighting":
        rates = -negative_rates(system, state)
        rates[system.fixed] = 0
        change = rates.reshape(-1, system.width) / system.weights[:, None]
        return cls(Profile.of(system, state), Profile.of(system, change).values)

    def _product(self, first: Array, second: Array) -> Array:
        """By place along x, its share of the integral."""
        profile = self.profile
        return np.asarray(
            (first * second / profile.ranges**2).sum(axis=(1, 2)) * np.gradient(profile.x)
        )

    @property
    def speed(self) -> float:
        """That of the frame in which it changes least."""
        slopes = self.profile.slopes
        return -float(
            self._product(self.change, slopes).sum() / self._product(slopes, slopes).sum()
        )

    def unrest(self, rate: float) -> float:
        """What that frame leaves of the change: a share of the whole, or of a slow one."""
        profile = self.profile
        left, slow = self.change + self.speed * profile.slopes, 0.05 * rate * profile.width
        whole = self._product(self.change, self.change).sum()
        whole += slow**2 * self._product(profile.slopes, profile.slopes).sum()
        return float(np.sqrt(self._product(left, left).sum() / whole))

    def leading_part(self) -> "Sighting":
        """The stretch that moves one way, without the walls' layers. Of two alike, that towards +x."""
        profile = self.profile
        motion = -self._product(self.change, profile.slopes)
        side = 1 if motion.clip(0).sum() >= -0.7 * motion.clip(None, 0).sum() else -1
        motion, steepness = side * motion[::side], profile.relative(profile.slopes)[::side]
        # The stretch whose motion sums to the most.
        sums = np.append(0, motion.cumsum())
        stop = int((sums - np.minimum.accumulate(sums)).argmax())
        start = int(sums[: stop + 1].argmin())
        shares = (sums[start : stop + 1] - sums[start]) / (sums[stop] - sums[start] + 1e-300)
        back, front = start + np.searchsorted(np.maximum.accumulate(shares), [_STRAY, 1 - _STRAY])
        against = np.flatnonzero(motion < -_STRAY * motion.max())
        low, high = (
            against[against < back].max(initial=0),
            against[against > front].min(initial=len(motion)),
        )
        back, front = min(back, len(motion) - 1), min(front, high - 1)
        ends = np.array(
            [low + steepness[low : back + 1].argmin(), front + steepness[front:high].argmin()]
        )
        first, last = np.sort(ends if side > 0 else len(motion) - 1 - ends)
        if last - first < 4:
            return self
        return Sighting(profile.between(first, last), self.change[first : last + 1])


def sightings(
    problem: Problem, start_on: Callable[[Problem], Start], rate: float
) -> Generator[Sighting]:
    """At ever longer times, under the case's own conditions."""
    saves = tuple((_TIMES / rate).tolist())
    times = Times(saves[-1], (0.0, *saves), _TOLERANCE)
    system = system_on(replace(problem.system.case, time=times), problem.system.space)
    planner = problem.planner
    planner = planner and replace(planner, domain=replace(planner.domain, tolerance=_IN_SPACE))
    own = Problem(
        replace(problem.case, time=times),
        *(problem.domain, system, problem.equilibrium, (), problem.noise_length, planner),
    )
    with Integration(state_at_start(own, start_on)) as solution:
        for target in saves:
            while solution.progress.time < target and solution.progress.steps < _MOST_STEPS:
                solution.step(target)
                solution.settle(False, solution.progress.time == target, lambda: None)
            yield Sighting.of(solution.system, np.array(solution.values))
            if solution.progress.steps >= _MOST_STEPS:
                return

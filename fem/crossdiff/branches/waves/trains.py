"""Finds a periodic train, on one of its wavelengths."""

from dataclasses import replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.masses import Masses
from crossdiff.branches.neutral.motions import Motions
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.waves.frames import MovingFrame
from crossdiff.branches.waves.freezing import corrected, frozen
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.windows import Wave, cell_size, equal_cells, on_window
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.system import System

# A guess repeats n times if the multiples of that mode have this share of its variance, and a
# solution if they have the second.
_ROUGHLY, _EXACTLY = 0.9, 1 - 1e-5
_FEWEST_CELLS, _MOST_ROUNDS, _SAMPLES = 11, 3, 16
# Nodes are at most this far apart, times the largest wavenumber that grows.
_SPACING = 1.0


def _powers(profile: Profile) -> Array:
    """The share of the variance in the modes 1, 2, ... along x."""
    x = profile.x[0] + profile.length * np.arange(2 * len(profile.x)) / (2 * len(profile.x))
    powers = (np.abs(np.fft.rfft(profile.at(x) / profile.ranges, axis=0)[1:]) ** 2).sum(axis=(1, 2))
    return np.asarray(powers / powers.sum())


def repeats(profile: Profile, share: float = _ROUGHLY) -> int:
    powers = _powers(profile)
    counts = range(1, int(powers.argmax()) + 2)
    return max(n for n in counts if n == 1 or powers[n - 1 :: n].sum() >= share)


def strongest_mode(profile: Profile) -> int:
    return int(_powers(profile).argmax()) + 1


def one_wavelength(profile: Profile, count: int, averaged: bool = True) -> Profile:
    """The mean of its `count` pieces, or else the piece around its steepest place."""
    if count == 1:
        return profile
    length = profile.length / count
    x = np.linspace(0, length, 2 * len(profile.x) // count + 8)
    if averaged:
        values = np.mean([profile.at(profile.x[0] + x + n * length) for n in range(count)], axis=0)
    else:
        steepest = profile.x[profile.relative(profile.slopes).argmax()]
        values = profile.at(steepest - length / 2 + x)
        values -= (values[-1] - values[0]) * (x / length - 0.5)[:, None, None]
    return replace(profile, x=profile.x[0] + x, values=values)


def widest_spacing(system: System, profile: Profile) -> float:
    """Of nodes that damp what grows along most of the train, with the coefficients frozen.

    A long train may be far smoother than that.
    """
    x = np.linspace(profile.x[0], profile.x[-1], _SAMPLES, endpoint=False)
    values = profile.at(x)[:, profile.values.shape[1] // 2]
    k = 2 * np.pi / profile.length * np.geomspace(1, 1e3, 40)
    places = np.tile(system.space.bounds.mean(axis=0), (len(values), 1))
    grows = wave_rates(system, 0.0, places, values, k**2, ways=1).real.max(axis=(1, 3)) > 0
    usual = grows.mean(axis=1) > 0.3
    return float(_SPACING / k[usual].max()) if usual.any() and not usual[-1] else np.inf


class TrainSearch:
    """`problem` is that of the whole periodic domain, whose masses are kept."""

    def __init__(self, problem: SteadyProblem, rate: float) -> None:
        self.problem, self.rate = problem, rate

    def placed(self, profile: Profile) -> Wave:
        problem, case = self.problem, self.problem.system.case
        count = copies(problem, profile.length)
        inputs = tuple(
            replace(each, argument=count * each.argument) if each.kind == "integral" else each
            for each in case.model.inputs
        )
        case = replace(case, model=replace(case.model, inputs=inputs))
        size = cell_size(problem, profile, profile.length)
        longest = widest_spacing(problem.system, profile) * problem.system.space.degree
        size = min(size, longest) if problem.planner else size
        line = equal_cells(
            profile.x[0], profile.x[-1], size, _FEWEST_CELLS if problem.planner else 3
        )
        own = on_window(problem, case, (line, *profile.across), longest)
        return in_frame(own, problem.borders.masses, problem.borders.motions, profile)

    def near(self, profile: Profile, most: float) -> Wave | None:
        """By Newton's method alone."""
        wave = self.placed(one_wavelength(profile, repeats(profile)))
        state = corrected(wave.problem, wave.state, most)
        return None if state is None else self._shortest(replace(wave, state=state))

    def settled(self, profile: Profile) -> Wave | None:
        """With the wavelength that the profile has most of."""
        profile = one_wavelength(profile, strongest_mode(profile), averaged=False)
        for _ in range(_MOST_ROUNDS):
            wave = self.placed(profile)
            state, is_found = frozen(wave.problem, wave.state, self.rate)
            if is_found:
                return self._shortest(replace(wave, state=state))
            if (profile := Profile.of(wave.problem.system, state)).is_level:
                break
        return None

    def _shortest(self, wave: Wave) -> Wave | None:
        return self.near(wave.profile, 0.1) if repeats(wave.profile, _EXACTLY) > 1 else wave


def in_frame(problem: Problem, masses: Masses, motions: Motions, profile: Profile) -> Wave:
    frame = MovingFrame(problem.system, masses, motions)
    return Wave(SteadyProblem(**vars(problem), borders=frame), profile.on(problem.system))


def copies(problem: Problem, wavelength: float) -> int:
    return round(problem.system.space.domain.size[0] / wavelength)


def tiled(whole: SteadyProblem, wave: Wave) -> Wave:
    """The train on the whole domain, with the mesh of its wavelength repeated."""
    profile, (line, *across) = wave.profile, wave.problem.system.space.grid
    starts = profile.length * np.arange(copies(whole, profile.length))
    line = np.append(starts[:, None] + line[:-1], starts[-1] + line[-1])
    own = on_window(whole, whole.system.case, (line, *across), profile.length / _FEWEST_CELLS)
    return in_frame(own, whole.borders.masses, whole.borders.motions, profile)

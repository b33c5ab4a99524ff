"""How long a step with noise may be.

A step is chosen before its noise is drawn: to reject it for what the noise did would bias the path.
Steps are powers of two, which the Brownian motions have ready, and none depends on the end time.
"""

import math

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.noise.loads import NoiseLoads, Source
from crossdiff.discrete.scales import fastest_rate
from crossdiff.discrete.upwinding import velocities
from crossdiff.model.elimination import eliminated

# The errors are of second order in the equations' rates, and of first order in those of the noise. A
# step times such a rate is at most these multiples of the tolerance's root: 0.15 and 0.02 by default.
_DRIFT_STEP, _NOISE_STEP = 15, 2
# The trapezoidal rule damps only the modes whose rates are near its step. So steps start at the rate of
# the mesh, and grow to this share of the time since: that removes what rough data have in each mode.
_SHARE_OF_AGE, _SHARE_OF_FIRST_FRAME = 1 / 8, 1 / 64
# Rates are taken no nearer to zero than this share of a species' peak, as a root has none there.
_NEAR_ZERO = 0.02
# An amplitude that passes through zero is still as large as this share of a species' peak makes it.
_USUAL = 0.2
# A relaxation that is this much faster than the kinetics, as that of the longest wave may be, need not be
# resolved. The rate that is left then counts this many times, since it is only an estimate.
_MIXED, _FOLLOWED = 30, 4
# Drift counts with the rate at which it crosses so many spacings of nodes.
_DRIFT_SPACINGS = 20
# A delay shorter than this share of the kinetics' time needs no steps of its own.
_BRIEF = 0.02


def power_below(step: float) -> float:
    return math.ldexp(0.5, math.frexp(step * (1 + 1e-12))[1])


class StepLimits:
    def __init__(self, noise: NoiseLoads, tolerance: float) -> None:
        self.system, self._noise, self._root = noise.system, noise, math.sqrt(tolerance)
        self._centre = self.system.space.bounds.mean(axis=0, keepdims=True)

    def first(self, t: float, state: Array, extent: Extent, peak: Array, densities: Array) -> float:
        """At the start, or after a jump of the data."""
        system, times = self.system, self.system.case.time
        assert times is not None
        fastest = np.abs(self._waves(t, extent, peak, system.sample_k2[-1:])).max()
        step = _SHARE_OF_FIRST_FRAME * times.saves[1]
        step = max(step / max(1, step * fastest), 1e-9 * t)
        return self.longest(t, state, extent, peak, densities, step, np.inf)

    def longest(
        self,
        t: float,
        state: Array,
        extent: Extent,
        peak: Array,
        densities: Array,
        step: float,
        age: float,
    ) -> float:
        """A power of two, at most `step`, for a solution that has been smooth in time for this `age`."""
        step = min(step, max(step / 2, _SHARE_OF_AGE * age))
        floor = _NEAR_ZERO * peak * densities
        lifted = np.where((state >= 0) & (state < floor), floor, state)
        rate = self._rate_of_drift(t, lifted, extent, peak)
        step = power_below(step / max(1, step * rate / (_DRIFT_STEP * self._root)))
        if self._noise.felt:
            pulls = self._pulls(t, state, peak)
            spreads = self.spreads(t, lifted)
            while (
                step * (pulls @ self.variances(t, step, spreads)).max() > _NOISE_STEP * self._root
            ):
                step /= 2
        return step

    def spreads(self, t: float, state: Array) -> Array:
        """Each field's least diffusion, if any noise is rough."""
        system = self.system
        if not any(source.is_rough for source in self._noise.sources):
            return np.zeros(system.width)
        own = system.diagonals(t, system.space.points[: len(state)], state)[: system.width]
        return np.maximum(-system.largest(-np.nan_to_num(own.T)), 0)

    def variances(self, t: float, step: float, spreads: Array) -> Array:
        """By field, the variance at a point that unit noise leaves in a step, over that step."""
        system, found = self.system, np.zeros(self.system.width)
        for source in self._noise.sources:
            found[source.species] = 1
            if source.is_rough:
                width = max(system.spacing, math.sqrt(8 * math.pi * spreads[source.species] * step))
                share = source.volume / width**system.space.dimension / system.volume(t)[0]
                found[source.species] = max(share, source.term.length > 0)
        return found

    def _waves(self, t: float, extent: Extent, peak: Array, k2: Array) -> Array:
        mean = extent.total / self.system.measure
        mean = np.where((mean >= 0) & (mean < _NEAR_ZERO * peak), _NEAR_ZERO * peak, mean)
        return wave_rates(self.system, t, self._centre, mean[None], k2)  # type: ignore[return-value]

    def _rate_of_drift(self, t: float, state: Array, extent: Extent, peak: Array) -> float:
        system, space, count = self.system, self.system.space, self.system.evolving
        inputs = [system.model.fields.index(each.field) for each in system.model.inputs]
        found = [np.empty((0, count, count))]
        for nodes, parameters in system.regional_nodes():
            blocks = system.coefficients(t, space.points[nodes], state[nodes], parameters)
            kinetics = np.nan_to_num(blocks[:, 1], posinf=0, neginf=0)
            found.append(own := np.nan_to_num(eliminated(kinetics, count)))
            if inputs:  # an input feeds back on a species in proportion to their sizes
                felt = np.abs(kinetics[:, :count, inputs]) @ peak[inputs]
                felt /= np.where(peak > 0, peak, np.inf)[:count]
                own[:, range(count), range(count)] += np.copysign(felt, own.diagonal(0, 1, 2))
        rate = self._rate_of_kinetics(np.concatenate(found))
        if system.added_diffusion is not None:
            speeds = np.abs(velocities(system, t, space.with_ghosts(state)))
            rate = max(rate, speeds.max(initial=0) / (_DRIFT_SPACINGS * system.spacing))
        rate = float(system.largest(np.array([[rate]]))[0])
        if space.dimension:
            waves = self._waves(t, extent, peak, system.sample_k2[1:])
            slowest = min(np.abs(waves[0]).min(), _MIXED * rate or np.inf)
            rate = max(rate, slowest, np.abs(waves[waves.real > 0]).max(initial=0))
        lags = system.inputs.delays.lags(t) if system.model.delays else ()
        return float(max([rate, *(1 / lag for lag in lags if lag * rate > _BRIEF)]))

    def _rate_of_kinetics(self, matrices: Array) -> float:
        """A species without noise that relaxes far faster than the others only follows them."""
        system, noisy = self.system, {source.species for source in self._noise.sources}

        def fastest(order: list[int], kept: int) -> float:
            reduced = np.nan_to_num(eliminated(matrices[:, order][:, :, order], kept))
            return float(system.largest(np.array([[fastest_rate(reduced)]]))[0])

        decays = -system.largest(matrices.diagonal(0, 1, 2))
        decays[list(noisy)] = -np.inf
        order = np.argsort(decays, kind="stable").tolist()
        rate = fastest(order, len(order))
        for kept in range(len(order) - 1, 0, -1):
            if (decay := decays[order[kept]]) <= 0:
                break
            # Those that follow must do so together, which a feedback among them could prevent.
            block = matrices[:, order[kept:]][:, :, order[kept:]]
            gains = np.abs(block).sum(axis=2) + 2 * block.diagonal(0, 1, 2)
            if system.largest(gains).max() < 0 and decay > _MIXED * (slow := fastest(order, kept)):
                rate = min(rate, _FOLLOWED * slow)
        return rate

    def _pulls(self, t: float, state: Array, peak: Array) -> Array:
        """[i, j]: the rate at which unit variance of the noise of j changes the amplitude of i."""
        system, values = self.system, self._noise.at_points(state)
        sources = {source.species: source for source in self._noise.sources}

        def typical(found: Array) -> float:
            squares = self._noise.rule.weights * np.nan_to_num(found) ** 2
            return math.sqrt(abs(system.comm.allreduce(squares.sum())) / system.measure)

        def pull(source: Source, j: int) -> float:
            slope = source.slope(t, values, j, _NEAR_ZERO * peak[j])
            size = typical(source.amplitude(t, values))
            if j != source.species:
                size = max(size, _USUAL * peak[j] * typical(slope))
            return typical(slope * sources[j].amplitude(t, values)) / (size or np.inf)

        found = np.zeros((system.width, system.width))
        for source in sources.values():
            for j in (j for j in source.felt if j in sources and peak[j] > 0):
                found[source.species, j] = min(pull(source, j), 1e100) ** 2
        return found

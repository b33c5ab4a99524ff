"""Locates the onsets and the crossings of modes for any L(k), from its growth rates."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from crossdiff.analysis import waves
from crossdiff.analysis.bifurcations.detection import CurveScan, uniform_stability
from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.dispersion import runs_away
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import Mode
from crossdiff.arrays import Array

# A located growth rate is below this share of those nearby. One that is not was a pole or a jump.
_CRITICAL = 1e-5
# Peaks whose k² agree to this share are one.
_SAME_PEAK = 1e-4
# A narrow peak may hide below a slow mode until this many points after its onset.
_MOST_LATE = 6
# Long waves are examined at this share of the lowest wavenumber at which L changes.
_LONG = 1e-3


def _grows(linear: Linearization, k: Array, growth: Array) -> np.ndarray:
    return growth > waves.ROUND_OFF * waves.rate_scale(linear, np.linalg.norm(k, axis=-1))


class WaveScan(CurveScan):
    _wavenumbers = 160
    _sharp = waves.SHARP

    @property
    def _rough(self) -> float:
        """A peak is sought to this share of its wavenumber while only its sign matters."""
        return 4e-3 if self.along.has("delay", "convolve") else 1e-5

    @cached_property
    def _grid(self) -> tuple[Array, np.ndarray]:
        """By point, wavenumbers; and by direction too, how many eigenvalues grow there."""
        along, grid = self.along, waves.wavenumbers(self.along, self._wavenumbers)
        noise = waves.ROUND_OFF * waves.rate_scale(along, grid)[..., None]
        counts = [
            (waves.rates(along, grid[..., None] * way).real > noise).sum(axis=-1)
            for way in waves.directions(along.axes, 1)
        ]
        return grid, np.stack(counts, axis=-1)

    @cached_property
    def _peaks(self) -> tuple[Array, np.ndarray]:
        """By point, the wave vectors of the peaks, and which of them grow."""
        k, heights = waves.peaks(self.along, self._wavenumbers, self._rough)
        return k, _grows(self.along, k, heights) & self._usable[:, None]

    @property
    def largest_critical_k2(self) -> float:
        (grid, counts), (peaks, growing) = self._grid, self._peaks
        changes = np.diff(counts, axis=1).any(axis=-1) & self._usable[:, None]
        largest = max(
            grid[:, 1:][changes].max(initial=0),
            1.2 * np.linalg.norm(peaks[growing], axis=-1).max(initial=0),
        )
        return float(largest) ** 2

    def _root(self, index: int, test: Callable[[Linearization], float]) -> Array | None:
        """The point after `index` at which `test` changes its sign."""

        def at(share: float) -> float:
            return test(self.family.linearize(self.curve.between(index, share)))

        if not at(0) * at(1) <= 0:
            return None
        return self.curve.between(index, brentq(at, 0, 1, xtol=1e-12, disp=False))

    def onsets(self) -> Iterator[Bifurcation]:
        """Where a peak of the growth rate passes zero, or the longest waves start to grow."""
        if not self.along.has_transport:
            return
        peaks, growing = self._peaks
        changes = np.diff(growing.sum(axis=1)) * (self._usable[1:] & self._usable[:-1])
        for index in np.flatnonzero(changes).tolist():
            way = -1 if changes[index] > 0 else 1  # towards the side on which a band is missing
            start = index + (way < 0)
            known: list[float] = []
            for k in peaks[start][growing[start]]:
                for found in self._band_onset(start, way, k):
                    # Two searches may have climbed the same peak.
                    if not np.isclose(known, k2 := found.k2 or 0, _SAME_PEAK, 0).any():
                        known.append(k2)
                        yield found
        if self.along.has("mean", "integral"):
            yield from self._onsets_without_means()
        elif self.along.pivots:
            yield from self._long_wave_onsets()

    def _band_onset(self, start: int, way: int, k: Array) -> Iterator[Bifurcation]:
        def top(linear: Linearization) -> tuple[Array, float]:
            found, height = waves.climb(linear, k[None, : linear.axes], 0.02, self._sharp)
            return found[0], float(height[0])

        for index in range(start + way, start + way * _MOST_LATE, way):
            if not (0 <= index < len(self._usable) and self._usable[index]):
                return
            if top(self.along[index])[1] <= 0:
                break
        if (point := self._root(min(index, index - way), lambda linear: top(linear)[1])) is None:
            return
        linear = self.family.linearize(point)
        peak, height = top(linear)
        drop = -waves.rates(linear, np.outer([0.97, 1.03], peak))[:, 0].real.max(keepdims=True)
        if not (abs(height) < 100 * _CRITICAL * drop[0] and _grows(linear, peak[None], drop)[0]):
            return
        rate, length = (
            waves.critical_rate(linear, peak := waves.forwards(peak)),
            float(np.linalg.norm(peak)),
        )
        moves = waves.motion(linear, peak, rate)
        known = vars(moves) if rate.imag else {"direction": moves.direction}
        yield self._described(
            "wave" if rate.imag else "turing", point, peak, wavenumber=length, k2=length**2, **known
        )

    def _onsets_without_means(self) -> Iterator[Bifurcation]:
        """Where the limit of long waves starts to grow, and those just shorter do not."""
        origin = np.zeros((1, 1))

        def limit(linear: Linearization) -> Array:
            return waves.rates(linear.for_waves, origin)[..., 0, 0].real

        grows = _grows(self.along, origin, limit(self.along)[:, None])[:, 0]
        for index in np.flatnonzero(np.diff(grows) & self._usable[1:] & self._usable[:-1]).tolist():
            if (point := self._root(index, lambda linear: float(limit(linear)))) is None:
                continue
            linear = self.family.linearize(point)
            if waves.rates(linear, 0.03 * waves.span(linear)[0].reshape(1, 1))[0, 0].real < 0:
                frequency = abs(waves.critical_rate(linear.for_waves, origin[0]).imag) or None
                yield self._described(
                    "long-wave", point, wavenumber=0.0, k2=0.0, frequency=frequency
                )

    def _long_wave_onsets(self) -> Iterator[Bifurcation]:
        """The rates that the masses force to zero grow as k², with a factor that changes its sign."""
        along, count = self.along, len(self.along.pivots)

        def factor(linear: Linearization, k: Array) -> Array:
            """Richardson's rule removes the term in k⁴."""
            vectors = waves.fastest_waves(linear, k[..., None] * np.array([1, 2]))
            values = waves.rates(linear, vectors, count)
            slow = np.take_along_axis(values, np.abs(values).argsort()[..., :count], axis=-1)
            return np.asarray(slow.real.max(axis=-1) @ [4 / 3, -1 / 12] / k**2)

        k = _LONG * waves.span(along)[0]
        noise = waves.ROUND_OFF * waves.rate_scale(along, k[:, None])[:, 0] / k**2
        factors = factor(along, k)
        is_stable = (self._uniform_rates.real < 0).all(axis=1) & self._usable
        changes = np.diff(factors > noise) & is_stable[1:] & is_stable[:-1]
        for index in np.flatnonzero(changes).tolist():
            low = np.array(k[index : index + 2].max())
            point = self._root(index, lambda linear, low=low: float(factor(linear, low)))  # type: ignore[misc]
            size = np.abs(factors[index : index + 2]).max()
            if point is not None and abs(factor(self.family.linearize(point), low)) < 1e-2 * size:
                yield self._described("long-wave", point, wavenumber=0.0, k2=0.0)

    def _vectors(self, modes: Sequence[Mode]) -> Array:
        assert self.domain is not None
        return self.domain.wave_vectors(modes)

    def mode_points(self, modes: Sequence[Mode]) -> Iterator[Bifurcation]:
        k = self._vectors(modes)
        growth = waves.rates(self.along, k).real
        noise = waves.ROUND_OFF * waves.rate_scale(self.along, np.linalg.norm(k, axis=-1))
        usable = self._usable[1:] & self._usable[:-1]
        changes = np.diff(growth > noise[..., None], axis=0) & usable[:, None, None]
        paired = None
        for index, which, rank in np.argwhere(changes).tolist():
            if (index, which, rank) == paired:
                continue

            def test(linear: Linearization, which: int = which, rank: int = rank) -> float:
                return float(waves.rates(linear, k[[which]])[0, rank].real)

            ends = np.abs(growth[index : index + 2, which, rank])
            if (point := self._root(index, test)) is None:
                continue
            linear = self.family.linearize(point)
            rate = waves.critical_rate(linear, k[which], rank)
            if abs(rate.real) <= _CRITICAL * ends.max():
                others = waves.rates(linear, k[[which]])[0, rank + 1 :].real
                if rate.imag and (np.abs(others) <= _CRITICAL * ends.max()).any():
                    paired = index, which, rank + 1
                yield self._mode_point(modes[which], point, rate)

    def _stabilities(self, along: Linearization, modes: Sequence[Mode] | None) -> Iterator[str]:
        if modes is None:
            k, growth = waves.peaks(along, self._wavenumbers, self._rough)
            ends = waves.fastest_waves(along, waves.wavenumbers(along, 2))
            k = np.concatenate([k, ends], axis=1)
            growth = np.hstack([growth, waves.rates(along, ends)[..., 0].real])
        else:
            growth = waves.rates(along, k := self._vectors(modes))[..., 0].real
        for index, grows in enumerate(_grows(along, k, growth).any(axis=1) | runs_away(along)):
            yield uniform_stability(along[index]) or (
                "unstable by diffusion" if grows else "stable"
            )

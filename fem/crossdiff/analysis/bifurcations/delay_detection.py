"""Locates the points at which a characteristic root of a model with delays crosses the axis."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy.optimize import brentq

from crossdiff.analysis import roots, waves
from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.bifurcations.wave_detection import WaveScan
from crossdiff.analysis.delay_loop import Complex, Loop
from crossdiff.analysis.dispersion import NEUTRAL, runs_away
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import Mode
from crossdiff.arrays import Array

# A located root's real part is below this share of the rates nearby. One that is not was a jump.
_CRITICAL = 1e-6
# A step in which one root may have entered and another left is halved at most so many times.
_MOST_HALVINGS = 6
# A root that has moved by less than this share of its size is still the same one.
_SAME_ROOT = 0.03
# Where all short waves grow, the crossings have no end. Those of so many modes are located.
_FEW_MODES = 8

type Loops = Callable[[Linearization], Loop]


def _may_swap(one: Complex, other: Complex) -> bool:
    """Whether each set of growing roots has one that is nearer to the axis than to the other set."""
    if not (len(one) and len(other)):
        return False
    gaps = np.abs(one[:, None] - other)
    return all(
        ((gaps.min(axis) > np.maximum(own.real, _SAME_ROOT * np.abs(own))) & (own.imag != 0)).any()
        for own, axis in ((one, 1), (other, 0))
    )


def _noise(linear: Linearization, k: Array) -> Array:
    """By state and wave, the real parts that are round-off."""
    lengths = np.linalg.norm(k, axis=-1)
    rate = waves.rate_scale(linear, 0 * lengths[..., :1])
    return 1e-3 * NEUTRAL * rate + waves.ROUND_OFF * waves.rate_scale(linear, lengths)


def _leading(linear: Linearization, k: Array) -> Array:
    """By state and wave, the growth rate; -∞ where a bound shows that it is negative."""
    found = roots.growing_roots(roots.loop_of(linear, k))[:, 0].real
    return found.reshape(len(linear.kinetics), -1)


def _short_waves_grow(linear: Linearization) -> np.ndarray:
    k = waves.wavenumbers(linear, 2)[:, 1:, None] * waves.directions(linear.axes, 1)
    return np.asarray((_leading(linear, k) > _noise(linear, k)).any(axis=1) & linear.has_transport)


class DelayScan(WaveScan):
    _wavenumbers = 56
    _sharp = 2e-7

    @cached_property
    def _grid(self) -> tuple[Array, np.ndarray]:
        along, grid = self.along, waves.wavenumbers(self.along, self._wavenumbers)
        vectors = (grid[..., None] * way for way in waves.directions(along.axes, 1))
        return grid, np.stack([_leading(along, k) > _noise(along, k) for k in vectors], axis=-1)

    @cached_property
    def _is_rough(self) -> np.ndarray:
        """By point, whether all short waves grow."""
        return _short_waves_grow(self.along) & self._usable

    def _growing(self, loop: Loop, noise: Array) -> list[Complex]:
        found = roots.growing_roots(loop, count=1)
        return [row[row.real > least] for row, least in zip(found, noise, strict=True)]

    def _crossings(
        self, loops: Loops, k: Array, usable: np.ndarray
    ) -> Iterator[tuple[Array, complex]]:
        """The points at which a root of one mode crosses, and that root."""
        (places,), noise = np.nonzero(usable), _noise(self.along, k[None])[:, 0]
        if not places.size:
            return
        growing = self._growing(loops(self.along[places]), noise[places])
        for i in np.flatnonzero(np.diff(places) == 1).tolist():
            index, ends = int(places[i]), {0.0: growing[i], 1.0: growing[i + 1]}

            def at(share: float, index: int = index) -> Loop:
                return loops(self.family.linearize(self.curve.between(index, share)))

            for share, rate in self._within(at, ends, noise[[index]], _MOST_HALVINGS):
                yield self.curve.between(index, share), rate

    def _within(
        self, at: Callable[[float], Loop], ends: dict[float, Complex], noise: Array, halvings: int
    ) -> Iterator[tuple[float, complex]]:
        """`ends` has the roots that grow at two shares of a step."""
        (start, first), (stop, last) = ends.items()
        if halvings and _may_swap(first, last):
            middle = {(share := (start + stop) / 2): self._growing(at(share), noise)[0]}
            for half in ({start: first} | middle, middle | {stop: last}):
                yield from self._within(at, half, noise, halvings - 1)
            return
        fewer, more = sorted((first, last), key=len)
        rank = len(fewer)
        while rank < len(more):
            size, known = abs(more[rank]), dict[float, complex]()

            def growth(
                share: float,
                rank: int = rank,
                size: float = size,
                known: dict[float, complex] = known,
            ) -> float:
                if share not in known:
                    known[share] = complex(roots.rightmost(at(share), rank + 1).values[0, rank])
                return float(max(known[share].real - noise[0], -size))

            rank += 1
            if not growth(start) * growth(stop) <= 0:
                continue
            share = brentq(growth, start, stop, xtol=1e-11, disp=False)
            if abs(growth(share)) <= _CRITICAL * size:
                rate = known[share] if abs(known[share].imag) > _CRITICAL * size else 0j
                if rate and not at(share).matrix.imag.any():  # its conjugate crosses too
                    rank, rate = rank + 1, complex(0, -abs(rate.imag))
                yield share, rate

    def _hopf_points(self) -> Iterator[tuple[Array, complex]]:
        if self._size:
            found = self._crossings(roots.uniform_loop, np.zeros(1), self.along.finite)
            yield from ((point, rate) for point, rate in found if rate)

    def mode_points(self, modes: Sequence[Mode]) -> Iterator[Bifurcation]:
        for number, (mode, k) in enumerate(zip(modes, self._vectors(modes), strict=True)):
            usable = self._usable & (~self._is_rough | (number < _FEW_MODES))
            for point, rate in self._crossings(partial(roots.loop_of, k=k[None]), k, usable):
                yield self._mode_point(mode, point, rate)

    def _stabilities(self, along: Linearization, modes: Sequence[Mode] | None) -> Iterator[str]:
        uniform = np.full(len(along.kinetics), -np.inf)
        is_decided, grows = along.finite, np.zeros(len(uniform), bool)
        if self._size:
            found = roots.rightmost(roots.uniform_loop(along))
            uniform, is_decided = found.values[:, 0].real, is_decided & found.is_decided
        if along.has_transport and (quiet := uniform < 0).any():
            some = along[quiet]
            if modes is None:
                k, growth = waves.peaks(some, self._wavenumbers, 1e-5)
                longest = waves.fastest_waves(some, waves.wavenumbers(some, 2)[:, :1])
                k, growth = (
                    np.concatenate([k, longest], 1),
                    np.hstack([growth, _leading(some, longest)]),
                )
            else:
                growth = _leading(some, k := self._vectors(modes))
            grows[quiet] = (growth > _noise(some, k)).any(axis=1) | runs_away(some)
            grows[quiet] |= _short_waves_grow(some)
        is_decided &= np.abs(uniform) > _noise(along, np.zeros((1, 1)))[:, 0]
        for decided, rate, by_waves in zip(is_decided, uniform, grows, strict=True):
            kind = "unstable" if rate > 0 else "unstable by diffusion" if by_waves else "stable"
            yield kind if decided else "undecided"

    def remarks(self) -> Iterator[str]:
        yield from super().remarks()
        if self._is_rough.any() and self.curve.is_interior:
            values = self.curve.values[self._is_rough]
            yield (
                f"all short waves grow for {self.parameter} from about {values.min():.4g} to "
                f"{values.max():.4g}. There only the {_FEW_MODES} lowest modes were examined."
            )
        if self._size and not roots.rightmost(roots.uniform_loop(self.along)).is_decided.all():
            yield "in part of the range the delay spans too many oscillations to find all roots."

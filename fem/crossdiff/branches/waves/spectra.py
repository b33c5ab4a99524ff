"""The eigenvalues of a wave in its own frame."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.growth_box import MARGIN, growth_box, long_wave_rate
from crossdiff.branches.spectrum import Spectrum
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.spreading import MARGINAL
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.system import System

if TYPE_CHECKING:
    from crossdiff.branches.waves.frames import LineFrame

_SAMPLED_NODES, _FEWEST = 48, 4
# A species is immobile if it diffuses across the wave at less than this share of the rate. Its line of
# eigenvalues is split only by a Krylov basis of this length, from a shift of so many frequencies.
_IMMOBILE, _LONG_BASIS, _DISTANCE = 1e-4, 100, 2.5
# What grows at any wavenumber can oscillate with the wave only up to this many over its width.
_FINEST = 3.0
# Nearer to the essential spectrum than the first share of the rate, an eigenfunction must have
# fallen to the second share at the ends. One that is the third times larger there belongs to a wall.
_CLOSE, _FALLEN, _AT_A_WALL = 1e-3, 0.3, 10.0


def _only(spectrum: Spectrum, kept: list[int]) -> Spectrum:
    return replace(
        spectrum,
        values=spectrum.values[kept],
        vectors=[spectrum.vectors[k] for k in kept],
        errors=spectrum.errors[kept],
        splits=None if spectrum.splits is None else spectrum.splits[kept],
    )


def wave_box(system: System, state: Array, speed: float) -> tuple[float, float]:
    """As `growth_box`. In the frame of this `speed`, a wave that grows oscillates at Im λ + k c."""
    profile, space, nodal = Profile.of(system, state), system.space, state.reshape(-1, system.width)
    growth, frequency = growth_box(system, nodal, 0.0, long_wave_rate(system, nodal) / 4)
    if system.width == 1 and not space.is_periodic and space.dimension == 1:
        return growth, frequency
    k2 = system.sample_k2
    k2 = k2 if profile.is_level else k2[k2 <= (_FINEST / profile.width) ** 2]
    some = np.unique(np.argsort(nodal, axis=0)[:: space.owned // _SAMPLED_NODES + 1])
    rates = wave_rates(system, 0.0, space.points[some], nodal[some], k2, ways=1)
    seen = np.abs(rates.imag + speed * np.sqrt(k2)[:, None, None, None]) * (rates.real > 0)
    return growth, frequency + MARGIN * max(system.comm.allgather(seen.max(initial=0)))


def _has_immobile_species(system: System, state: Array) -> bool:
    """The eigenvalues of such a one go up along the axis without end."""
    space = system.space
    own = system.diagonals(0.0, space.points[: space.owned], state.reshape(-1, system.width))
    spreads = system.largest(np.abs(np.nan_to_num(own[: system.evolving])).T)
    slow = _IMMOBILE * long_wave_rate(system, state) * Profile.of(system, state).width ** 2
    return bool((spreads <= slow).any())


class WaveEigensolver(Eigensolver):
    def rightmost(
        self, state: Array, leading: int = 0, verify: bool = True, conditioning: bool = False
    ) -> Spectrum:
        """Of an endless line of them none is rightmost, so those nearest to zero are listed."""
        self._has_line = has_line = _has_immobile_species(self.system, state)
        if has_line:
            self._room, self._distance = _LONG_BASIS, _DISTANCE
            self._count = max(self._count, _LONG_BASIS // 4)
        if not has_line or self._borders.is_on_line:
            return super().rightmost(state, leading, verify and not has_line, conditioning)
        found = super().rightmost(state, 0, False)
        values, is_kept = found.values, np.array([*map(self._is_resolved, found.vectors)])
        near = np.sort(np.abs(values[is_kept]))[: max(leading, _FEWEST)]
        is_near = is_kept & (np.abs(values) <= near.max(initial=0) * (1 + 1e-9))
        is_kept &= is_near | (values.real > min(values.real[is_near].max(initial=-np.inf), 0) / 2)
        return _only(found, np.flatnonzero(is_kept).tolist()) if is_kept.any() else found

    def _flatten(self) -> bool:
        """From far to the right, all of a line along the axis is equally near."""
        return not self._has_line and super()._flatten()

    def _is_resolved(self, vector: Array) -> bool:
        """Without diffusion, a mesh also has saw teeth that travel the wrong way."""
        shape = Profile.of(self.system, vector).values / self._scales
        return bool(np.square(np.diff(shape, 2, axis=0)).sum() < np.square(shape).sum() / 2)

    def _prepare(self, state: Array) -> tuple[DriftScaling | None, float, float]:
        super()._prepare(state)
        self._set_borders(state, None)
        growth, frequency = wave_box(self.system, state, self._borders.speed(state) or 0.0)
        self._rate = max(growth, frequency)
        return None, growth, frequency


@dataclass(frozen=True)
class LineSpectrum(Spectrum):
    """The `values` are the eigenvalues to the right of the `essential` spectrum, and then one more.

    That last one stands for the essential spectrum, and stays left of the axis: where that crosses,
    no single branch is born.
    """

    essential: complex = 0j

    @property
    def leading(self) -> complex:
        return complex(self.values[0]) if len(self.values) > 1 else self.essential

    @property
    def stable(self) -> bool | None:
        real, margins = self.values.real[:-1], self.margins[:-1]
        if self.essential.real > 0 or (real > margins).any():
            return False
        return True if self.complete and (real < -margins).all() else None


class LineEigensolver(WaveEigensolver):
    """An interval has eigenvalues in place of the essential spectrum. They are left out."""

    _borders: "LineFrame"

    def rightmost(
        self, state: Array, leading: int = 0, verify: bool = True, conditioning: bool = False
    ) -> LineSpectrum:
        frame = self._borders
        self._profile = Profile.of(self.system, state)
        self._states = frame.end_states(self._profile)
        essential, count = self._states.essential(frame.speed(state)), min(leading, 1)
        while True:
            found = super().rightmost(state, count * (essential.real < 0), verify)
            edge = essential.real + MARGINAL * self._states.rate
            beyond = np.flatnonzero(found.values.real > edge)
            if count >= leading or len(beyond) < count or essential.real >= 0:
                break
            count = min(len(beyond) + 1, leading)
        kept = [k for k in beyond.tolist() if self._is_isolated(found, k, essential)]
        last = min(essential.real, -10 * MARGINAL * self._states.rate)
        return LineSpectrum(
            np.append(found.values[kept], last),
            [*(found.vectors[k] for k in kept), state.ravel()],
            found.rate,
            found.complete,
            np.append(found.errors[kept], 0.0),
            neutral=found.neutral,
            splits=None if found.splits is None else np.append(found.splits[kept], 0.0),
            essential=essential,
        )

    def _is_isolated(self, found: Spectrum, number: int, essential: complex) -> bool:
        profile, shape = self._profile, Profile.of(self.system, found.vectors[number]).values
        sizes = np.abs(shape / profile.sizes)[..., : profile.evolving].max(axis=(1, 2))
        sizes /= self._states.weight(profile, profile.x)
        is_outer = np.abs((profile.x - profile.x[0]) / profile.length - 0.5) > 0.45
        share = sizes[is_outer].max() / sizes[~is_outer].max()
        is_close = found.values[number].real - essential.real < _CLOSE * self._states.rate
        return bool(share < (_FALLEN if is_close else _AT_A_WALL))

    def _prepare(self, state: Array) -> tuple[DriftScaling | None, float, float]:
        box = super()._prepare(state)
        self._units.array[:] = self._borders.units(state)
        if self._borders.ends.decay is not None:
            # Under the weight, a shift of this front is no small disturbance.
            columns, rows = (side[:0] for side in self._sides)
            self._finite, self._sides = self._free, (columns, rows)
            self._border = replace(self._border, causes=())
        return box

"""The eigenvalues of a wave in its own frame."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.spectrum import Spectrum
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.spreading import MARGINAL
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.system import System

if TYPE_CHECKING:
    from crossdiff.branches.waves.frames import LineFrame

_SAMPLED_NODES = 48
# What grows at any wavenumber can oscillate with the wave only up to this many over its width.
_FINEST = 3.0
# Nearer to the essential spectrum than the first share of the rate, an eigenfunction must have
# fallen to the second share at the ends. One that is the third times larger there belongs to a wall.
_CLOSE, _FALLEN, _AT_A_WALL = 1e-3, 0.3, 10.0
# The weight ahead spans at most so many powers of e.
_DEEPEST = 200.0


def growing_wavenumber(system: System, state: Array) -> float:
    """The largest one that grows on the state at some place, with the coefficients frozen."""
    profile, space = Profile.of(system, state), system.space
    if profile.is_level:
        highest = np.inf
    else:
        highest = _FINEST / profile.width
    k2 = system.sample_k2[system.sample_k2 <= highest**2]
    nodal = state.reshape(-1, system.width)
    spread = range(0, space.owned, space.owned // _SAMPLED_NODES + 1)
    by_value = np.argsort(nodal, axis=0)[spread].ravel() if space.owned else []
    some = np.unique(by_value).astype(int)
    rates = wave_rates(system, 0.0, space.points[some], nodal[some], k2, ways=1).real
    grows = system.largest(rates.max(axis=(1, 3)).T) > 0
    return float(np.sqrt(k2[min(np.flatnonzero(grows).max(initial=0) + 1, len(k2) - 1)]))


class WaveEigensolver(Eigensolver):
    def _prepare(self, state: Array) -> tuple[DriftScaling | None, float, float]:
        """Seen from the moving frame, a disturbance of the wavenumber k oscillates at k c."""
        scaling, growth, frequency = super()._prepare(state)
        speed = float(np.linalg.norm(self._border.speeds))
        if self.system.width > 1 or self.system.space.is_periodic:
            frequency += speed * growing_wavenumber(self.system, state)
        return scaling, growth, frequency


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
        sizes *= np.exp(-self._weight(profile.x))
        is_outer = np.abs((profile.x - profile.x[0]) / profile.length - 0.5) > 0.45
        share = sizes[is_outer].max() / sizes[~is_outer].max()
        is_close = found.values[number].real - essential.real < _CLOSE * self._states.rate
        return bool(share < (_FALLEN if is_close else _AT_A_WALL))

    def _weight(self, x: Array) -> Array:
        """The logarithm of the size that disturbances may have: ahead, that of the leading edge."""
        states = self._states
        if not states.spreading:
            return np.zeros(len(x))
        middle = self._profile.reach(states.side, states.ahead.values, 0.5)
        ahead = np.maximum(states.side * (x - middle), 0)
        return -np.minimum(states.spreading[0].decay * ahead, _DEEPEST)

    def _prepare(self, state: Array) -> tuple[DriftScaling | None, float, float]:
        _, growth, frequency = super()._prepare(state)
        space, scaling = self.system.space, None
        if self._states.spreading and not self.system.model.sums:
            exponents = self._weight(space.points[: space.owned, 0])
            scaling = DriftScaling(exponents, np.zeros(space.geometry.sizes.shape), 0.0, None)
        self._set_borders(state, scaling)
        if self._borders.ends.decay is not None:
            # Under the weight, a shift of this front is no small disturbance.
            columns, rows = (side[:0] for side in self._sides)
            self._finite, self._sides = self._free, (columns, rows)
            self._border = replace(self._border, causes=())
        return scaling, growth, frequency

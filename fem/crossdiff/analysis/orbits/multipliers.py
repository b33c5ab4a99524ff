"""Floquet multipliers of a uniform orbit under a disturbance cos(kx): w' = (J(t) - k² D(t)) w."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from crossdiff.analysis.linearization import Linearization, in_units
from crossdiff.analysis.orbits.collocation import NODES, Orbit, composed, interval_maps
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

_ENTRIES_AT_ONCE = 2_000_000
# The shortest wave examined has this many times the k² at which diffusion and reaction balance.
_REACH = 300
# Collocation follows growth or decay by e to this power in one interval, to about 1e-10.
_FOLLOWED = 0.3


def _leading_rates(matrices: Array) -> Array:
    """The largest real part of an eigenvalue."""
    if matrices.shape[-1] > 2:
        return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))  # spares many calls of LAPACK
    return np.asarray((a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0)))


class Multipliers:
    """`linear` acts on disturbances of the orbit's own coordinates."""

    def __init__(self, system: UniformSystem, orbit: Orbit) -> None:
        states, stretch = orbit.coordinates.evaluated(orbit.points)
        self.orbit, self._units = orbit, stretch * orbit.amplitudes
        self._diffusion = system.diffusion(states)
        self.linear = Linearization(
            in_units(orbit.coordinates.slopes(system, orbit.points), orbit.amplitudes),
            in_units(self._diffusion, self._units),
        )

    def exponents(self, k2: Array) -> Array:
        """The logarithm of the largest modulus of a multiplier, for each k²."""
        count = max(1, _ENTRIES_AT_ONCE // (4 * self.linear.kinetics.size))
        return np.concatenate(
            [self._exponents(k2[i : i + count]) for i in range(0, len(k2), count)]
        )

    def _exponents(self, k2: Array) -> Array:
        slopes = self.linear.kinetics - k2.reshape(-1, 1, 1, 1, 1) * self.linear.diffusion
        # Taking out the frozen growth rate keeps minute multipliers accurate, and huge ones finite.
        durations, ends = self.orbit.durations, _leading_rates(slopes[:, :, -1])
        starts = np.roll(ends, 1, axis=1)
        frozen = starts[..., None] + (ends - starts)[..., None] * NODES
        frozen[np.maximum(np.abs(starts), np.abs(ends)) * durations < _FOLLOWED] = 0
        slopes -= frozen[..., None, None] * np.eye(slopes.shape[-1])
        product, factor = composed(interval_maps(durations, slopes))
        radius = np.abs(np.linalg.eigvals(product)).max(axis=-1)
        taken_out = (frozen * self.orbit.quadrature).sum(axis=(1, 2))
        return np.asarray(np.log(radius + 1e-300) + factor + taken_out)

    def exponent(self, k2: float) -> float:
        return float(self.exponents(np.array([k2]))[0])

    def period_derivative(self, diffusion: Array) -> float:
        """T'(0) of the orbit of (I + τD) u' = f: minus the trivial multiplier's slope in k²."""
        diffusion = in_units(diffusion, self._units)
        if not (size := float(np.abs(diffusion).max())):
            return 0.0
        step = 1e-30 / (size * self.orbit.period)  # a complex step is free of cancellation
        slopes = self.linear.kinetics - 1j * step * diffusion
        product, factor = composed(interval_maps(self.orbit.durations, slopes))
        perturbed = product * np.exp(factor)
        left, _, right = np.linalg.svd(perturbed.real - np.eye(len(perturbed)))
        w, v = left[:, -1], right[-1]
        return -float(w @ perturbed.imag @ v / (w @ v) / step)

    def curve(self) -> tuple[Array, Array]:
        """Ascending k², with every peak among them, and the exponents there."""
        spread = np.abs(np.linalg.eigvals(self.linear.diffusion[:, -1]))
        rate = np.abs(np.linalg.eigvals(self.linear.kinetics[:, -1])).max()
        # Cross-diffusion can act on the phase at far longer waves than its eigenvalues suggest.
        slope = abs(self.period_derivative(self._diffusion))
        if not spread.any():
            spread = np.array([slope / self.orbit.period or 1.0])
        low = 1e-4 / max(self.orbit.period * spread.max(), slope)
        high = _REACH * rate / spread[spread > 1e-12 * spread.max()].min()
        k2 = np.geomspace(low, high, int(10 * np.log10(high / low)))
        values = self.exponents(k2)
        # Evenly spaced wavenumbers resolve the part in which the multipliers are not minute.
        visible = k2[np.flatnonzero(values > min(-5, values[0] - 1))[-1]]
        even = np.linspace(0, np.sqrt(1.1 * visible), 121)[1:] ** 2
        k2, order = np.unique(np.append(k2, even), return_index=True)
        values = np.append(values, self.exponents(even))[order]
        (peaks,) = np.nonzero((values[1:-1] > values[:-2]) & (values[1:-1] > values[2:]))
        tops = [
            minimize_scalar(
                lambda x: -self.exponent(x), bounds=k2[[i, i + 2]], options={"xatol": 1e-4 * k2[i]}
            ).x
            for i in peaks[values[peaks + 1] > -5]
        ]
        if tops:
            k2, values = np.append(k2, tops), np.append(values, self.exponents(np.array(tops)))
        return np.sort(k2), values[np.argsort(k2)]

    def bands(self, k2: Array, exponents: Array) -> tuple[tuple[float, float], ...]:
        """The intervals of k² in which a multiplier lies outside the unit circle."""
        grows = np.concatenate([[False], exponents > 0, [False]])

        def edge(index: int) -> float:
            if index in (0, len(k2)):
                return np.inf if index else 0.0
            return float(brentq(self.exponent, k2[index - 1], k2[index], xtol=1e-9 * k2[index]))

        return tuple((edge(a), edge(b)) for a, b in np.flatnonzero(np.diff(grows)).reshape(-1, 2))

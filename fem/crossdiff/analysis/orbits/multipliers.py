"""Floquet multipliers of a uniform orbit under a wave exp(i k·x): m w' = L(k, t) w."""

import numpy as np

from crossdiff.analysis import waves
from crossdiff.analysis.linearization import Linearization, in_units
from crossdiff.analysis.orbits.collocation import NODES, Orbit, composed, interval_maps
from crossdiff.analysis.orbits.curve import REACH, Curve
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.arrays import Array
from crossdiff.model.elimination import slaved

_ENTRIES_AT_ONCE = 2_000_000
# Collocation follows growth or decay by e to this power in one interval, to about 1e-10.
_FOLLOWED = 0.3
# Where waves may be undamped, an exponent below this is the error of the orbit's mesh.
_UNDAMPED = 1e-7


def _leading_rates(matrices: Array) -> Array:
    """The largest real part of an eigenvalue."""
    if np.iscomplexobj(matrices):
        return waves.sorted_eigenvalues(matrices)[..., 0].real
    if matrices.shape[-1] > 2:
        return np.asarray(np.linalg.eigvals(matrices).real.max(axis=-1))
    (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))  # spares many calls of LAPACK
    return np.asarray((a + d) / 2 + np.sqrt(np.maximum((a - d) ** 2 / 4 + b * c, 0)))


def _between(ends: Array, durations: Array) -> Array:
    """Rates at the intervals' ends as straight lines, in the intervals that are too long for them."""
    starts = np.roll(ends, 1, axis=1)
    lines = starts[..., None] + (ends - starts)[..., None] * NODES
    lines[np.maximum(np.abs(starts), np.abs(ends)) * durations < _FOLLOWED] = 0
    return np.asarray(lines)


class Multipliers(Curve):
    """`linear` is the linearization of long waves without drift, in the orbit's own coordinates."""

    def __init__(self, system: Kinetics, orbit: Orbit) -> None:
        own, stretch = orbit.coordinates.evaluated(orbit.points)
        states, self._units = system.whole(own), stretch * orbit.amplitudes
        whole = system.uniform.linearize(states)
        super().__init__(orbit, states, whole, 0.0 if whole.is_plain else _UNDAMPED)
        self._dilution = np.zeros(1)
        if whole.pivots:  # in the species themselves, collocation conserves the masses exactly
            sizes = system.uniform.sizes(np.abs(self.states).max(axis=(0, 1)))
            self._units = sizes[: whole.evolving]
            return
        shares = orbit.coordinates.logarithmic * system.kinetics(own) / stretch
        self._dilution = shares[..., None] * np.eye(system.size)
        self.linear = Linearization(
            in_units(orbit.coordinates.slopes(system, orbit.points), orbit.amplitudes),
            self._spreading(whole.diffusion),
        )

    def _spreading(self, diffusion: Array) -> Array:
        """The factor of -k² in the equations of the evolving fields."""
        if self.whole.slaved:
            count, kinetics = self.whole.evolving, self.whole.kinetics
            diffusion = diffusion[..., :count] + diffusion[..., count:] @ slaved(kinetics, count)
            feeds = slaved(kinetics.mT, count).mT
            diffusion = diffusion[..., :count, :] + feeds @ diffusion[..., count:, :]
        return in_units(diffusion, self._units)

    def of_waves(self, k: Array) -> Array:
        count = max(1, _ENTRIES_AT_ONCE // (4 * self.whole.kinetics.size))
        return np.concatenate([self._exponents(k[i : i + count]) for i in range(0, len(k), count)])

    def _exponents(self, k: Array) -> Array:
        if self.whole.is_plain:
            slopes = np.moveaxis(self.linear.operator(k), 2, 0)
        else:
            slopes = np.moveaxis(self.whole.evolution(k), 2, 0)
            slopes = in_units(slopes, self._units) - self._dilution
        durations, one = self.orbit.durations, np.eye(slopes.shape[-1])
        if np.iscomplexobj(slopes):
            # Collocation would damp a fast drift. That of the least damped wave is only a phase.
            values = waves.sorted_eigenvalues(slopes[:, :, -1])
            values = np.take_along_axis(values, values.imag.argsort(), axis=-1)
            least = (durations @ values.real).argmax(axis=-1)
            turns = values.imag[np.arange(len(k)), :, least]
            slopes = slopes - 1j * _between(turns, durations)[..., None, None] * one
        # Taking out the frozen growth rate keeps minute multipliers accurate, and huge ones finite.
        frozen = _between(_leading_rates(slopes[:, :, -1]), durations)
        slopes = slopes - frozen[..., None, None] * one
        product, factor = composed(interval_maps(durations, slopes))
        radius = np.abs(np.linalg.eigvals(product)).max(axis=-1)
        taken_out = (frozen * self.orbit.quadrature).sum(axis=(1, 2))
        return np.asarray(np.log(radius + 1e-300) + factor + taken_out)

    def period_derivative(self, diffusion: Array) -> float:
        diffusion = self._spreading(diffusion)
        if not (size := float(np.abs(diffusion).max())):
            return 0.0
        step = 1e-30 / (size * self.orbit.period)  # a complex step is free of cancellation
        slopes = self.linear.kinetics - 1j * step * diffusion
        product, factor = composed(interval_maps(self.orbit.durations, slopes))
        perturbed = product * np.exp(factor)
        left, _, right = np.linalg.svd(perturbed.real - np.eye(len(perturbed)))
        w, v = left[:, -1], right[-1]
        return -float(w @ perturbed.imag @ v / (w @ v) / step)

    def _range(self) -> tuple[float, float]:
        if not self.whole.is_plain:
            return super()._range()
        spread = np.abs(np.linalg.eigvals(self.linear.diffusion[:, -1]))
        rate = np.abs(np.linalg.eigvals(self.linear.kinetics[:, -1])).max()
        # Cross-diffusion can act on the phase at far longer waves than its eigenvalues suggest.
        slope = abs(self.period_derivative(self.whole.diffusion))
        if not spread.any():
            spread = np.array([slope / self.orbit.period or 1.0])
        low = 1e-4 / max(self.orbit.period * spread.max(), slope)
        return low, REACH * rate / spread[spread > 1e-12 * spread.max()].min()

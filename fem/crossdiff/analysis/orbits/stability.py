"""The Floquet multipliers of a uniform orbit without diffusion."""

import numpy as np
from numpy.typing import NDArray

from crossdiff.analysis.linearization import in_units
from crossdiff.analysis.orbits.collocation import WEIGHTS, Orbit, composed, interval_maps
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.arrays import Array

# A multiplier below this share of the largest is lost in the round-off of their matrix.
_RESOLVED = 1e-11
# Collocation does not follow growth or decay by more than e to this power in one interval.
_FOLLOWED = 2.0


def exponents(system: Kinetics, orbit: Orbit) -> NDArray[np.complex128]:
    """The logarithms of the multipliers without the trivial one, by descending real part.

    They are those of the motion across the orbit, so none is confused with the trivial one at a
    fold. Their sum is ∮ tr J dt, which gives the smallest, and in the plane the only one.
    """
    slopes = in_units(orbit.coordinates.slopes(system, orbit.points), orbit.amplitudes)
    total = float(np.einsum("ia,iass->", orbit.quadrature, slopes))
    if system.size == 2:
        return np.array([total], complex)
    rates = _stiff_rates(orbit, slopes)
    maps = interval_maps(orbit.durations, slopes - rates[..., None, None] * np.eye(system.size))
    across = np.linalg.qr(orbit.directions[..., None], mode="complete").Q[..., 1:]
    product, factor = composed(across.mT @ maps @ np.roll(across, 1, axis=0))
    values = np.linalg.eigvals(product).astype(complex)
    kept = values[np.abs(values) > _RESOLVED * np.abs(product).max()]
    found = np.log(kept) + factor + (rates * orbit.quadrature).sum()
    if lost := len(values) - len(kept):
        # The product of all is positive.
        turn = np.pi * (np.count_nonzero((kept.imag == 0) & (kept.real < 0)) % 2)
        rest = np.full(lost, (total - found.real.sum()) / lost, complex)
        rest[0] += 1j * turn
        found = np.append(found, rest)
    return np.sort(found)[::-1]


def _stiff_rates(orbit: Orbit, slopes: Array) -> Array:
    """The leading rate across the orbit at each stage, in the intervals that are too long for it."""
    rates = np.zeros(orbit.points.shape[:2])
    long = np.abs(slopes).sum(axis=-1).max(axis=(1, 2)) * orbit.durations > _FOLLOWED
    values = np.linalg.eigvals(slopes[long])
    # On a slow stretch, the smallest eigenvalue belongs to the motion along the orbit.
    fast = np.take_along_axis(values, np.abs(values).argsort(axis=-1)[..., 1:], axis=-1)
    rates[long] = fast.real.max(axis=-1)
    return rates * (np.abs(rates @ WEIGHTS[-1]) * orbit.durations > _FOLLOWED)[:, None]


def multipliers(logarithms: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """exp, with real multipliers exactly real, and huge ones finite."""
    values = np.exp(np.minimum(logarithms.real, 700) + 1j * logarithms.imag)
    return np.where(logarithms.imag % np.pi == 0, values.real, values)


def trivial_error(system: Kinetics, orbit: Orbit) -> float:
    """How far from 1 the mesh puts the multiplier of a shift along the orbit."""
    slopes = in_units(orbit.coordinates.slopes(system, orbit.points), orbit.amplitudes)
    product, factor = composed(interval_maps(orbit.durations, slopes))
    return float(np.abs(np.linalg.eigvals(product) * np.exp(np.minimum(factor, 600)) - 1).min())

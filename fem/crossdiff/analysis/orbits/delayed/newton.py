"""Solves the collocation equations of a periodic orbit with delays, on ever finer meshes."""

from dataclasses import replace

import numpy as np
from scipy.sparse import block_array, csc_array
from scipy.sparse.linalg import SuperLU, splu

from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.analysis.orbits.delayed.equations import TO_SLOPES
from crossdiff.analysis.orbits.delayed.kinetics import DelayedKinetics
from crossdiff.analysis.orbits.delayed.monodromy import Monodromy, Values
from crossdiff.arrays import Array

_ITERATIONS = 30
_FEWEST_INTERVALS, _MOST_INTERVALS = 32, 2100
# Convergence is quadratic, so the error after a step of this length is round-off.
_CONVERGED = 1e-7
# An orbit that has lost all but this share of its amplitude is becoming an equilibrium.
_COLLAPSED = 1e-3
# The period's effect on the delayed values is a difference over this share of it.
_STRETCH = 1e-7
# The mesh is refined until the period and the trivial multiplier are this accurate; or else, on
# the finest mesh, as accurate as the second.
_ACCURATE, _USABLE = 1e-8, 1e-4
# So many multipliers are sought, with the trivial one. Those below this modulus are round-off.
_LISTED, _MINUTE = 7, 1e-9


def rises(orbit: Orbit, species: int) -> Array:
    """The slopes at the stages, by amplitude and by the duration of their interval."""
    points = orbit.points[..., :species] / orbit.amplitudes[:species]
    return np.asarray(TO_SLOPES @ (points - np.roll(points[:, -1:], 1, axis=0)))


def bordered(matrix: csc_array, column: Array, row: Array) -> SuperLU:
    # A minute row is the last to be chosen as a pivot, and so fills nothing.
    row = 1e-8 * row.reshape(1, -1) / np.abs(row).max()
    whole = block_array([[matrix, csc_array(column.reshape(-1, 1))], [csc_array(row), None]])
    return splu(whole.tocsc(), diag_pivot_thresh=0.01)


@np.errstate(all="ignore")
def solve_orbit(system: DelayedKinetics, guess: Orbit) -> Orbit | None:
    """The intervals keep their shares of the period. None if it fails, or ends at an equilibrium."""
    orbit, count, length = guess, system.species, np.inf
    absent = ~(guess.points.any(axis=(0, 1)) | guess.coordinates.logarithmic)[:count]
    for _ in range(_ITERATIONS):
        equations = system.equations(orbit.durations)
        orbit = replace(orbit, points=equations.with_past(orbit.points))
        scale = orbit.amplitudes[system.origins]
        if length < _CONVERGED:
            return orbit
        slopes, widths = system.slopes(orbit), orbit.durations[:, None, None]
        push = widths * orbit.coordinates.rates(system, orbit.points)[..., :count] / scale[:count]
        longer = system.equations(orbit.durations * (1 + _STRETCH)).with_past(orbit.points)
        moved = (longer - orbit.points) / scale / _STRETCH
        by_period = -push - widths * np.matvec(slopes, moved)
        if not np.isfinite(by_period).all():
            return None
        along = rises(orbit, count)
        try:
            matrix = bordered(equations.periodic(equations.entries(slopes)), by_period, along)
        except RuntimeError:
            return None
        step = matrix.solve(np.append(push - along, 0))
        change, stretch = step[:-1].reshape(push.shape) * scale[:count], step[-1]
        change[..., absent & ~push.any(axis=(0, 1))] = 0
        length = np.abs(step).max()
        damping = max(1, abs(stretch) / 0.2, np.abs(change).max() / guess.amplitudes.max() / 0.3)
        points = (orbit.points[..., :count] + change / damping)[..., system.origins]
        orbit = Orbit(orbit.coordinates, points, orbit.durations * np.exp(stretch / damping))
        shrinks = not (orbit.amplitudes / guess.amplitudes).max() > _COLLAPSED
        if shrinks or not 0.2 < orbit.period / guess.period < 5:
            return None
    return None


def spectrum(system: DelayedKinetics, orbit: Orbit) -> tuple[Values, float]:
    """The leading multipliers without the trivial one, and that one's distance from 1."""
    values = Monodromy(system.equations(orbit.durations)).leading(system.slopes(orbit), _LISTED)
    trivial = np.abs(values - 1).argmin()
    others = np.delete(values, trivial)
    if np.count_nonzero(others.imag) % 2:  # half of a pair
        others = np.append(others, others[-1].conjugate())
    others = others[np.abs(others) > _MINUTE * np.abs(values[0])]
    return others if len(others) else np.zeros(1, complex), float(abs(values[trivial] - 1))


def _remeshed(orbit: Orbit, intervals: int) -> Orbit:
    """Where it is rough, and where a logarithm changes, as the shares of the species then do."""
    changes = np.abs(np.ptp(orbit.points, axis=1) * orbit.coordinates.logarithmic).max(axis=1)
    cost = (
        3 * orbit.roughness / (orbit.roughness.sum() + 1e-300)
        + changes / max(changes.sum(), intervals)
        + orbit.durations / orbit.period
    )
    total = np.append(0, np.cumsum(cost))
    return orbit.on(np.interp(np.linspace(0, total[-1], intervals + 1), total, range(len(total))))


def converged(system: DelayedKinetics, orbit: Orbit) -> Orbit | None:
    """`orbit` on a mesh that is fine enough for its multipliers; None if there is no such mesh."""
    # Cross-diffusion can make a disturbance as large as any species, however rare its own is.
    ends = orbit.points[:, -1, : system.species] * orbit.coordinates.logarithmic[: system.species]
    wanted = int(np.abs(np.diff(ends, axis=0)).sum())
    intervals, error = int(np.clip(wanted, _FEWEST_INTERVALS, _MOST_INTERVALS // 4)), np.inf
    while error >= _ACCURATE and intervals <= _MOST_INTERVALS:
        solved = solve_orbit(system, _remeshed(orbit, intervals))
        intervals = int(1.5 * intervals)
        if solved is None:
            continue
        change = abs(orbit.period / solved.period - 1)
        # A mesh that is too coarse is no start for the next.
        if change < _USABLE or intervals > len(orbit.points):
            orbit = solved.from_its_slowest()
            error = max(change, spectrum(system, orbit)[1])
    return orbit if error < _USABLE else None

"""Finds a periodic orbit of the kinetics, and follows the family that a Hopf point starts."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.orbits.collocation import Orbit, monodromy, solve_orbit, stage_phases
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

_INTERVALS, _MOST_INTERVALS = 60, 2000
# The mesh is doubled until the period and the trivial multiplier are this accurate.
_CONVERGED = 1e-9
_SAMPLES = 3000
_FAMILY_STEPS = 70
# A family ends when its period has grown this many times: it nears a homoclinic orbit.
_LONGEST_PERIOD = 12


def uniform_multipliers(system: UniformSystem, orbit: Orbit) -> tuple[float, np.ndarray]:
    """The trivial multiplier's distance from 1, and the other multipliers."""
    values = np.linalg.eigvals(monodromy(orbit, system.jacobian(orbit.states)))
    trivial = np.abs(values - 1).argmin()
    return float(abs(values[trivial] - 1)), np.delete(values, trivial)


def find_orbit(system: UniformSystem, starts: Iterable[Array]) -> Orbit | None:
    """The first orbit near a trajectory from `starts`. In the plane, unstable ones are sought too."""
    starts = list(starts)
    for direction in (1, -1) if system.size == 2 else (1,):
        for start in starts:
            for guess in _loops(system, start, direction):
                if orbit := _converged(system, guess):
                    return orbit
    return None


def _loops(system: UniformSystem, state: Array, direction: int) -> Iterator[Orbit]:
    """Nearly closed loops of one trajectory, over ever longer spans of time."""
    from scipy.integrate import ODEintWarning, odeint

    jacobian, size = system.jacobian(state), np.abs(state).max() or 1.0
    if not np.isfinite(jacobian).all():
        return
    span = 40 / (np.abs(np.linalg.eigvals(jacobian)).max() or 1.0)
    for _ in range(7):
        times = np.linspace(0, span, _SAMPLES)
        with warnings.catch_warnings(action="error", category=ODEintWarning):
            try:
                path = odeint(
                    lambda u, _: direction * system.kinetics(u),
                    state,
                    times,
                    rtol=1e-7,
                    atol=1e-14 * size,
                )
            except ODEintWarning:
                return
        late = path[_SAMPLES // 3 :]
        spread, state = np.ptp(late, axis=0), path[-1]
        if not np.abs(path).max() < 1e8 * size or spread.max() < 1e-6 * size:
            return
        species = (spread / (np.abs(late).max(axis=0) + 1e-6 * size)).argmax()
        height = late[:, species] - (late[:, species].min() + spread[species] / 2)
        (ups,) = np.nonzero((height[:-1] < 0) & (height[1:] >= 0))
        crossings = times[_SAMPLES // 3 + ups] + times[1] * height[ups] / (
            height[ups] - height[ups + 1]
        )
        if len(ups) > 1:
            # After period doubling, the loop closes only at an earlier crossing.
            places = np.column_stack([np.interp(crossings, times, column) for column in path.T])
            gaps = np.abs((places[:-1] - places[-1]) / (spread + 1e-6 * size)).max(axis=1)[::-1][:8]
            begin = crossings[-2 - int(np.argmax(gaps <= max(3 * gaps.min(), 1e-3)))]
            period, mesh = crossings[-1] - begin, np.linspace(0, 1, 4 * _INTERVALS + 1)
            moments = begin + period * (direction * stage_phases(mesh) % 1)
            loop = Orbit(
                mesh, np.stack([np.interp(moments, times, c) for c in path.T], axis=-1), period
            )
            yield loop.on(loop.adapted_mesh(2 * _INTERVALS))
        span *= 2 if len(ups) > 1 else 4


def _converged(system: UniformSystem, guess: Orbit) -> Orbit | None:
    orbit = guess
    while solved := solve_orbit(system, orbit):
        period, orbit = orbit.period, solved[0]
        error = max(abs(period / orbit.period - 1), uniform_multipliers(system, orbit)[0] / 100)
        if error < _CONVERGED or 2 * len(orbit.states) > _MOST_INTERVALS:
            return orbit if error < 1e-5 and orbit.period > 0 else None
        orbit = orbit.on(orbit.adapted_mesh(2 * len(orbit.states)))
    return None


@dataclass(frozen=True)
class OrbitPoint:
    value: float
    period: float
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    stable: bool


@dataclass(frozen=True)
class OrbitFamily:
    points: tuple[OrbitPoint, ...]
    end: str


def follow_orbits(
    system: UniformSystem, parameter: str, hopf: Bifurcation, low: float, high: float
) -> OrbitFamily:
    """Secant steps from the Hopf point, around folds, in relative changes of the densities."""
    assert hopf.frequency and hopf.eigenvector
    centre, mesh = np.array(list(hopf.state.values())), np.linspace(0, 1, _INTERVALS + 1)
    shape = (np.exp(2j * np.pi * stage_phases(mesh))[..., None] * hopf.eigenvector).real
    orbit = Orbit(mesh, centre + 0 * shape, 2 * np.pi / hopf.frequency)
    before, value = replace(orbit, states=centre - shape), hopf.value
    points = [OrbitPoint(value, orbit.period, hopf.state, hopf.state, bool(hopf.orbit_stable))]
    value_before, step, first_period = value, 0.01, orbit.period
    while len(points) < _FAMILY_STEPS:
        scale = np.abs(orbit.states).max(axis=(0, 1)) + (1e-3 * np.abs(centre).max() or 1.0)
        weights = orbit.quadrature[..., None] / scale**2
        secant, along = orbit.states - before.states, value - value_before
        length = np.sqrt((weights * secant**2).sum() + (along / (high - low)) ** 2)
        share = step / length
        guess = Orbit(
            orbit.mesh,
            orbit.states + share * secant,
            orbit.period + share * (orbit.period - before.period),
        )
        normal = (parameter, weights * secant, along / (high - low) ** 2)
        solved = solve_orbit(system.at({parameter: value + share * along}), guess, normal)
        if solved and not low <= (reached := solved[1].parameters[parameter]) <= high:
            edge = min(max(reached, low), high)
            part = (edge - value) / (reached - value)
            guess = replace(
                solved[0], states=orbit.states + part * (solved[0].states - orbit.states)
            )
            if last := solve_orbit(system.at({parameter: edge}), guess):
                points.append(_orbit_point(*last, parameter))
            return OrbitFamily(tuple(points), "it leaves the range")
        if solved is None or _turns_inside_out(orbit, solved[0]):
            if (step := step / 2) > 1e-3:
                continue
            small = (np.ptp(orbit.states, axis=(0, 1)) / scale).max() < 0.05
            return OrbitFamily(
                tuple(points),
                "it shrinks to a Hopf point" if small else "it could not be followed further",
            )
        if (
            uniform_multipliers(solved[1], solved[0])[0] > 1e-2
            or solved[0].period > _LONGEST_PERIOD * first_period
        ):
            return OrbitFamily(tuple(points), "its period grows long, as near a homoclinic orbit")
        points.append(_orbit_point(*solved, parameter))
        mesh = solved[0].adapted_mesh(_INTERVALS)
        before, value_before = orbit.on(mesh), value
        orbit, value, step = solved[0].on(mesh), points[-1].value, min(1.4 * step, 0.05)
    return OrbitFamily(tuple(points), f"it was followed for {_FAMILY_STEPS} steps")


def _turns_inside_out(old: Orbit, new: Orbit) -> bool:
    """A step through a Hopf point comes out on the same orbits, half a period on."""
    first, second = (orbit.states - orbit.states.mean(axis=(0, 1)) for orbit in (old, new))
    return bool((first * second).sum() < -1e-9 * (second**2).sum())


def _orbit_point(orbit: Orbit, system: UniformSystem, parameter: str) -> OrbitPoint:
    lowest, highest = map(system.named, orbit.extremes())
    stable = bool((np.abs(uniform_multipliers(system, orbit)[1]) < 1).all())
    return OrbitPoint(
        float(system.parameters[parameter]), float(orbit.period), lowest, highest, stable
    )

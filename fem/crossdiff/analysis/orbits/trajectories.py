"""Finds a periodic orbit of the kinetics from the loops of a trajectory."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from crossdiff.analysis.linearization import in_units
from crossdiff.analysis.orbits.collocation import NODES, Orbit
from crossdiff.analysis.orbits.coordinates import Coordinates, coordinates_at
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.analysis.orbits.newton import solve_orbit
from crossdiff.analysis.orbits.stability import exponents, trivial_error
from crossdiff.arrays import Array

_INTERVALS, _MOST_INTERVALS = 120, 4000
# The mesh is doubled until the period and the trivial multiplier are this accurate.
_CONVERGED = 1e-9
# A trajectory is measured in the integrator's steps, which suit slow and fast stretches alike.
# Each round doubles their number.
_FIRST_STEPS, ROUNDS = 600, 8
_TOLERANCE = 1e-7
# A trajectory has settled if it moves less than the first, and escaped beyond the second.
_SETTLED, _ESCAPED = 1e-6, 1e8
# After this many of its fastest time scales, a trajectory is at an equilibrium.
FOR_EVER = 1e18
_MOST_TURNS = 16
# The rounds in which a trajectory may still leave an unstable orbit for a stable one.
_PATIENCE = 3

type Solver = Callable[[Orbit], Orbit | None]


def find_orbit(system: Kinetics, starts: Iterable[Array], rounds: int = ROUNDS) -> Orbit | None:
    """A stable orbit that a trajectory from `starts` nears, or else an unstable one that it passes.

    In the plane, unstable ones are also sought backwards in time.
    """
    starts = [start for start in starts if np.isfinite(system.jacobian(start)).all()]
    for direction, start in itertools.product((1, -1) if system.size == 2 else (1,), starts):
        coordinates = coordinates_at(start, [system])
        steps = _steps(system, coordinates, start, direction)
        if orbit := among(
            loops(coordinates, steps, direction, rounds),
            partial(_solved, system),
            partial(_attracts, system) if direction > 0 else None,
            partial(converged, system),
        ):
            return orbit
    return None


def among(
    guesses: Iterable[tuple[Orbit, np.ndarray]],
    solved: Solver,
    attracts: Callable[[Orbit], bool] | None,
    refined: Solver,
) -> Orbit | None:
    """The orbit that the loops of one trajectory lead to. Without `attracts`, any will do."""
    unstable, patience = None, _PATIENCE
    for guess, fading in guesses:
        if orbit := solved(guess):
            if attracts is None or attracts(orbit):
                if final := refined(orbit):
                    return final
            elif unstable is None:
                unstable = orbit
        if fading.any() and attracts:
            orbit = solved(_without(guess, fading))
            if orbit and attracts(orbit) and (final := refined(orbit)):
                return final
        if unstable and (patience := patience - 1) < 0:
            break
    return unstable and refined(unstable)


def beside(system: Kinetics, equilibria: Sequence[Array]) -> Iterator[Array]:
    """Starts off those equilibria that an orbit may surround: first well off, then close."""
    for distance, state in itertools.product((0.3, 0.01), equilibria):
        sizes = system.sizes(state)
        jacobian = in_units(system.jacobian(state), sizes)
        if not np.isfinite(jacobian).all():
            continue
        values, vectors = np.linalg.eig(jacobian)
        if values.imag.any() or (is_off_the_walls(state, jacobian) and values.real.max() > 0):
            push = vectors[:, np.lexsort((values.real, values.imag != 0))[-1]]
            yield state + distance * sizes * (push / push[np.abs(push).argmax()]).real


def is_off_the_walls(state: Array, jacobian: Array) -> bool:
    """Whether each species is present, or else driven through zero by another, as a voltage is."""
    driven = (jacobian - np.diag(np.diag(jacobian))).any(axis=1)
    return bool(((state != 0) | driven).all())


def _attracts(system: Kinetics, orbit: Orbit) -> bool:
    """Or is neutral, as around a centre, where a longer trajectory would find nothing better."""
    return bool(exponents(system, orbit)[0].real < 1e-6)


def _without(orbit: Orbit, species: np.ndarray) -> Orbit:
    coordinates = replace(orbit.coordinates, logarithmic=orbit.coordinates.logarithmic & ~species)
    return Orbit(coordinates, np.where(species, 0, orbit.points), orbit.durations)


def _steps(
    system: Kinetics, coordinates: Coordinates, state: Array, direction: int
) -> Iterator[Array]:
    """Each step's duration, followed by the point that it reaches."""
    from scipy.integrate import LSODA

    point = coordinates.point(state)
    rate = np.abs(np.linalg.eigvals(np.abs(system.jacobian(state)))).max()
    unit = direction / (rate or np.abs(coordinates.rates(system, point)).max() or 1.0)
    while True:
        solver = LSODA(
            lambda _, w: unit * coordinates.rates(system, w),
            0,
            point,
            FOR_EVER,
            rtol=_TOLERANCE / 10,
            atol=np.where(coordinates.logarithmic, _TOLERANCE, _TOLERANCE / 100),
            jac=lambda _, w: unit * coordinates.slopes(system, w),
        )
        # The clock starts anew before a step is lost in its round-off.
        while solver.t_old is None or solver.step_size > 1e-10 * solver.t:
            solver.step()
            if solver.status != "running" or not solver.step_size > 0:
                return
            yield np.append(abs(unit) * solver.step_size, point := solver.y)


def loops(
    coordinates: Coordinates, steps: Iterator[Array], direction: int, rounds: int
) -> Iterator[tuple[Orbit, np.ndarray]]:
    """Nearly closed loops of one trajectory, each with the species that seem to be dying out."""
    record = list[Array]()
    for count in (_FIRST_STEPS * 2**n for n in range(rounds)):
        with warnings.catch_warnings(action="ignore"):  # the integrator's status says the same
            record += itertools.islice(steps, count - len(record))
        if len(record) < count:
            return
        late = np.array(record[count // 4 :])
        durations, path = late[:, 0], late[:, 1:]
        reach = np.where(coordinates.logarithmic, np.exp(np.minimum(path, 100)), np.abs(path))
        if not reach.max() < _ESCAPED or np.ptp(path, axis=0).max() < _SETTLED:
            return
        if loop := _last_loop(coordinates, durations, path, direction):
            yield loop


def _last_loop(
    coordinates: Coordinates, durations: Array, path: Array, direction: int
) -> tuple[Orbit, np.ndarray] | None:
    spread, steps = np.ptp(path, axis=0), np.arange(len(path), dtype=float)
    sections = []
    for column in path.T[spread > _SETTLED]:
        height = column - (column.min() + column.max()) / 2
        (ups,) = np.nonzero((height[:-1] < 0) & (height[1:] >= 0))
        if len(ups) > 1:
            sections.append(ups + height[ups] / (height[ups] - height[ups + 1]))
    if not sections:
        return None
    # The slowest species goes round once in a burst of many spikes. One that has come to rest
    # marks no loops.
    latest = max(section[-2] for section in sections)
    crossings = min((s for s in sections if s[-1] >= latest / 2), key=len)[-_MOST_TURNS - 1 :]

    def at(places: Array, along: Array) -> Array:
        return np.stack([np.interp(places, along, column) for column in path.T], axis=-1)

    returns = at(crossings, steps)
    falls = np.diff(returns, axis=0)
    fading = coordinates.logarithmic & (falls < -100 * _SETTLED).all(axis=0)
    # After period doubling, the loop closes only at an earlier crossing.
    gaps = np.abs((returns[-2::-1] - returns[-1]) / (spread + _SETTLED)).max(axis=1)
    begin = crossings[-2 - int(np.argmax(gaps <= max(3 * gaps.min(), 1e-3)))]
    times = np.cumsum(np.where(steps > begin, durations, 0)) - durations[int(begin) + 1]
    times[: int(begin)] = -np.inf
    intervals = int(np.clip((crossings[-1] - begin) / 6, _INTERVALS, _MOST_INTERVALS / 4))
    ends = np.interp(np.linspace(begin, crossings[-1], intervals + 1), steps, times)[::direction]
    stages = ends[:-1, None] + np.outer(np.diff(ends), NODES)
    path = path[int(begin) :]
    return Orbit(coordinates, at(stages, times[int(begin) :]), np.abs(np.diff(ends))), fading


def _solved(system: Kinetics, guess: Orbit) -> Orbit | None:
    return once_round(lambda start: (found := solve_orbit(system, start)) and found[0], guess)


def once_round(solve: Solver, guess: Orbit) -> Orbit | None:
    """The orbit near `guess`, once round even if the guess goes round it several times."""
    if (solved := solve(guess)) is None:
        return None
    orbit = solved.from_its_slowest()
    for turns in range(_MOST_TURNS, 1, -1):
        starts = orbit.places(np.arange(turns) * orbit.period / turns)
        if (np.ptp(orbit.at(starts), axis=0) < 1e-4 * orbit.amplitudes).all():
            return solve(orbit.on(np.linspace(0, starts[1], len(orbit.points)))) or orbit
    return orbit


def converged(system: Kinetics, orbit: Orbit) -> Orbit | None:
    """`orbit` on a mesh that is fine enough for its multipliers; None if there is no such mesh."""
    # Cross-diffusion can make a disturbance as large as any species, however rare its own is.
    ends = orbit.points[:, -1, orbit.coordinates.logarithmic]
    intervals = max(len(orbit.points), int(np.abs(np.diff(ends, axis=0)).sum()))
    intervals, error = min(intervals, _MOST_INTERVALS // 2), np.inf
    while error >= _CONVERGED and intervals <= _MOST_INTERVALS:
        if (solved := solve_orbit(system, orbit.on(orbit.adapted_mesh(intervals)))) is None:
            intervals *= 2
            continue
        period, orbit = orbit.period, solved[0].from_its_slowest()
        error = max(abs(period / orbit.period - 1), trivial_error(system, orbit) / 10)
        intervals *= 2
    return orbit if error < 1e-5 else None

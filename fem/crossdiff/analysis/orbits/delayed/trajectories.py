"""Finds a periodic orbit of a delay equation from the loops of a trajectory."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from crossdiff.analysis.orbits import trajectories
from crossdiff.analysis.orbits.collocation import Orbit
from crossdiff.analysis.orbits.coordinates import Coordinates
from crossdiff.analysis.orbits.delayed.kinetics import DelayedKinetics
from crossdiff.analysis.orbits.delayed.newton import converged, solve_orbit, spectrum
from crossdiff.analysis.orbits.history import History
from crossdiff.arrays import Array

_ROUNDS = 6
_TOLERANCE = 1e-7
# Until the history has passed, a step is at most this share of the longest delay.
_FIRST_STEPS = 0.05


def find_orbit(system: DelayedKinetics, histories: Iterable[History]) -> Orbit | None:
    """A stable orbit that a trajectory nears, or else an unstable one that it passes."""

    def solved(guess: Orbit) -> Orbit | None:
        return trajectories.once_round(lambda orbit: solve_orbit(system, orbit), guess)

    def attracts(orbit: Orbit) -> bool:
        return bool(abs(spectrum(system, orbit)[0][0]) < 1 + 1e-6)

    for history in histories:
        state = history(0.0)[system.origins]
        if not np.isfinite(system.jacobian(state)).all():
            continue
        coordinates = system.coordinates(state)
        loops = trajectories.loops(coordinates, _steps(system, coordinates, history), 1, _ROUNDS)
        fading = ((guess, dying[system.origins]) for guess, dying in loops)
        if orbit := trajectories.among(fading, solved, attracts, lambda o: converged(system, o)):
            return orbit
    return None


def beside(system: DelayedKinetics, equilibria: Sequence[Array]) -> Iterator[History]:
    """Constant histories off the equilibria: first well off, then close."""
    count = system.species
    pushes = 0.5 + np.cos(np.arange(count)) ** 2 / 2  # unequal, to leave any plane of symmetry
    for distance, state in product((0.3, 0.01), equilibria):
        yield partial(_held, state[:count] + distance * system.sizes(state)[:count] * pushes)


def _held(state: Array, _: float) -> Array:
    return state


def _steps(system: DelayedKinetics, coordinates: Coordinates, history: History) -> Iterator[Array]:
    """Each step's duration, followed by the point that it reaches.

    A delayed time within the present step lies on a straight line, which suffices for a guess.
    """
    from scipy.integrate import LSODA

    count, state = system.species, history(0.0)[system.origins]
    rate = np.abs(np.linalg.eigvals(np.abs(system.jacobian(state)[:count, :count]))).max()
    unit = max(system.lags) or 1 / (rate or 1.0)
    lags, last = [lag / unit for lag in system.lags], coordinates.point(state)[:count]
    times, pieces = [0.0], list[Callable[[float], Array]]()
    lowest = np.where(coordinates.logarithmic, 1e-30 * coordinates.sizes, -np.inf)

    def earlier(time: float, now: float, present: Array) -> Array:
        if time > times[-1]:
            return np.asarray(last + (present - last) * ((time - times[-1]) / (now - times[-1])))
        if time > 0:
            return pieces[bisect_left(times, time) - 1](time)
        return coordinates.point(np.maximum(history(time * unit)[system.origins], lowest))

    def extended(now: float, present: Array) -> Array:
        pasts = {lag: earlier(now - lag, now, present) for lag in set(lags)}
        return np.append(present, [pasts[t][i] for t, i in zip(lags, system.sources, strict=True)])

    for end, longest in ((1, _FIRST_STEPS), (trajectories.FOR_EVER, np.inf)):
        solver = LSODA(
            lambda t, w: unit * coordinates.rates(system, extended(t, w))[:count],
            times[-1],
            last,
            end,
            max_step=longest,
            first_step=1e-8,  # its own choice leaps from a plateau to the equilibrium
            rtol=_TOLERANCE / 10,
            atol=np.where(coordinates.logarithmic, _TOLERANCE, _TOLERANCE / 100)[:count],
        )
        while solver.status == "running":
            solver.step()
            if solver.status == "failed" or not solver.t > times[-1]:
                return
            times.append(solver.t)
            pieces.append(solver.dense_output())
            last = solver.y
            yield np.append(unit * solver.step_size, extended(solver.t, last))

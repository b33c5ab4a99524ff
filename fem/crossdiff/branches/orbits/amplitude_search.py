"""Newton's method for an orbit at fixed parameters, kept away from the steady state inside it.

A loop of any amplitude A is an orbit of the equations with some damping κ of the oscillation. The
search solves for κ at the present amplitude, and then for the root of κ(A²), which near a Hopf point
is a straight line.
"""

from dataclasses import replace

import numpy as np

from crossdiff.branches.orbits.accuracy import own_step_errors, steps_for
from crossdiff.branches.orbits.cycle import MOST_STEPS, Cycle, along_parameter, stage_times
from crossdiff.branches.orbits.equations import Drifting, Linearization, OrbitEquations
from crossdiff.branches.orbits.radau import STAGES
from crossdiff.errors import SolverError

_ITERATIONS, _STALLS = 40, 4
# No correction is longer than the first share of the amplitude. The amplitude changes only after one
# below the second, and the Jacobian is kept after one below the third.
_LONGEST, _SETTLED, _FRESH = 0.5, 0.15, 0.03
# The search ends once the amplitude has changed by these factors, or is this share of the state.
_SHRUNK, _GROWN, _VANISHED = 0.02, 1e6, 1e-7
# Where the amplitude changes κ by less than this share, the orbit can only be a larger one.
_LINEAR = 0.02
# A damping below this share of the tolerance is that of the steps.
_NOISE = 0.1
# The least damping would feed a density that falls to this share of its size, so there is none then.
_RARE = 1e-3


class NoOrbit(SolverError):
    """Newton's method found none near this guess."""


def orbit_near(equations: OrbitEquations, guess: Cycle, may_remesh: bool = True) -> Cycle:
    with np.errstate(all="ignore"):
        try:
            return _search(equations, guess, may_remesh)
        except Drifting as error:
            raise SolverError(
                f"no periodic orbit was found: near this start {error}, so it returns in another "
                "place. Use `run` to see it."
            ) from None
        except (SolverError, np.linalg.LinAlgError) as error:
            raise NoOrbit(str(error)) from None


def _search(equations: OrbitEquations, cycle: Cycle, may_remesh: bool) -> Cycle:
    linear: Linearization | None = None
    first, previous, stalls, negative, equations.centre = 0.0, np.inf, 0, 0, cycle.mean
    for _ in range(_ITERATIONS):
        if is_fresh := linear is None:
            cycle = _on_fit_steps(equations, cycle) if may_remesh else cycle
            equations.scales = equations.sizes(cycle)
            amplitude = equations.norm(swing := equations.oscillation(cycle))
            first = first or amplitude
            if not max(_SHRUNK * first, _VANISHED) < amplitude < _GROWN * first:
                break
            if (equations.local_sizes(cycle) < _RARE * equations.scales).any():
                cycle = replace(cycle, value=0.0)
                linear, larger = equations.linearized(cycle, along_parameter(cycle, 1)), None
            else:
                linear = equations.linearized(cycle, swing.times(amplitude**-2))
                larger = equations.tangent(linear)
        assert linear is not None
        change, numbers = equations.correction(linear, cycle)
        growth = 0.0
        if larger and max(equations.norm(change) / amplitude, abs(change.log_period)) < _SETTLED:
            growth = _growth(cycle.value + change.value, larger.value, _NOISE * equations.tolerance)
        # Twice in a row, the root lies at a negative square.
        if (negative := negative + 1 if growth == -1 else negative * (not growth)) == 2:
            break
        change = change.plus(max(growth, -0.5), larger) if larger else change
        length = max(equations.norm(change) / amplitude, abs(change.log_period))
        size, wanted = equations.size_of(change, cycle), equations.converged(linear)
        stalls += size > 0.9 * previous and abs(growth) < _LONGEST
        if not np.isfinite(size * length) or stalls > _STALLS:
            break
        share = min(1, _LONGEST * (1 + 2 * abs(growth)) / (length or 1))
        cycle = equations.shifted(cycle, share, change)
        rate = min(size / previous, 1) if np.isfinite(previous) else 1.0
        if size * min(3 * rate, 1) < wanted or (rate > 0.5 and size < 100 * wanted):
            equations.refuse_drift(linear, cycle, numbers)
            return replace(cycle, value=0.0)
        if length > _FRESH or size > 10 * _FRESH or (not is_fresh and rate > 0.3):
            linear = None
        previous = size
    raise NoOrbit("Newton's method did not converge.")


def _growth(damping: float, slope: float, noise: float) -> float:
    """The relative change of the amplitude. `slope` is that of the damping by log A."""
    if (
        max(abs(damping), abs(slope)) < noise
    ):  # one of a family of orbits, as in a conservative system
        return 0.0
    if abs(slope) <= _LINEAR * abs(damping):
        return 1.0
    return float(np.sqrt(np.clip(1 - 2 * damping / slope, 0, 4)) - 1)


def _on_fit_steps(equations: OrbitEquations, cycle: Cycle) -> Cycle:
    excess = own_step_errors(equations, cycle) / equations.tolerance
    if not np.isfinite(excess).all():
        raise NoOrbit("the equations have no value along the orbit.")
    mesh, count = steps_for(equations, cycle, excess), len(cycle.values)
    is_fit = (excess.max() < 1 or count == MOST_STEPS) and 0.8 * count < len(mesh) < 1.3 * count
    return cycle if is_fit else cycle.on(mesh)


def least_period(equations: OrbitEquations, cycle: Cycle, most: int = 8) -> Cycle:
    """One turn of an orbit that the cycle goes round several times."""
    amplitude = equations.norm(equations.oscillation(cycle))
    for turns in range(most, 1, -1):
        later = cycle.at(stage_times(cycle.mesh, STAGES).ravel() + 1 / turns)
        gap = later.reshape(cycle.values.shape) - cycle.values
        if np.sqrt(equations.inner(cycle, gap, gap)) < 10 * equations.tolerance * amplitude:
            mesh = np.append(cycle.mesh[cycle.mesh < 0.99 / turns], 1 / turns)
            turn = cycle.on(mesh)
            return replace(turn, mesh=mesh / mesh[-1], log_period=cycle.log_period - np.log(turns))
    return cycle

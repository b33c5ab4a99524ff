"""What `orbit` reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.orbits.accuracy import Orbit
from crossdiff.branches.orbits.cycle import Cycle, stage_times
from crossdiff.branches.orbits.search import multiplier_excess
from crossdiff.branches.orbits.shape import extent_over, pattern_over
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.steady_states import SIGN_TOLERANCE
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.resolution import remedy
from crossdiff.discrete.system import System
from crossdiff.display import Stored
from crossdiff.stepping.solution_checks import SolutionChecks, space_warning


@dataclass(frozen=True)
class PeriodicOrbit(Stored):
    """`stable` is None if the error of a multiplier leaves open on which side of the unit circle it lies.

    `open_result(folder)` samples the orbit at the times of its frames, from 0 to the period.
    """

    period: float
    stable: bool | None
    unstable: int
    multipliers: tuple[complex, ...]
    """In descending modulus."""
    multiplier_errors: tuple[float, ...]
    neutral: tuple[str | None, ...]
    """For each multiplier: "phase", "mass", "translation" or "rotation" if that forces it to be 1."""
    uniform: bool
    pattern: str
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    error_estimate: float
    """The relative error, in space and in time."""
    method: str
    """What gave the first guess."""
    unknowns: int
    time_steps: int
    folder: Path
    warnings: tuple[str, ...]


def frames_of(system: System, cycle: Cycle) -> list[tuple[float, Array]]:
    """The start, and every stage."""
    times = np.append(0, stage_times(cycle.mesh, cycle.values.shape[1])) * cycle.period
    states = [cycle.values[-1, -1], *(state for step in cycle.values for state in step)]
    return [(float(t), u.reshape(-1, system.width)) for t, u in zip(times, states, strict=True)]


def describe_orbit(
    problem: SteadyProblem, orbit: Orbit, method: str, folder: Path, densities: Sequence[bool]
) -> PeriodicOrbit:
    system, cycle, found = problem.system, orbit.cycle, orbit.multipliers
    extent, pattern = extent_over(system, cycle), pattern_over(system, cycle)
    checks = SolutionChecks(system, densities, SIGN_TOLERANCE)
    for _, state in frames_of(system, cycle)[:: cycle.values.shape[1]]:
        own = measure_extent(system, state)
        checks.check_sign("on the orbit", state, own, 1e3 * extent.size, orbit.error)
        checks.check_posedness("the orbit", 0.0, state)
    cut, ones = found.unstable, len(found.neutral)

    def listed[T](values: Sequence[T], neutral: Sequence[T]) -> tuple[T, ...]:
        return (*values[:cut], *neutral, *values[cut:])

    return PeriodicOrbit(
        cycle.period,
        found.stable,
        found.unstable,
        listed(found.values.tolist(), [1 + 0j] * ones),
        listed(found.errors.tolist(), [0.0] * ones),
        listed([None] * len(found.values), found.neutral),
        pattern == "uniform",
        pattern,
        system.named(extent.low),
        system.named(extent.high),
        orbit.error,
        method,
        system.unknowns,
        len(cycle.values),
        folder,
        (*problem.warnings, *checks.warnings, *_warnings(problem, orbit)),
    )


def _warnings(problem: SteadyProblem, orbit: Orbit) -> list[str]:
    found, domain = orbit.multipliers, problem.domain
    warnings, advice = (
        space_warning(domain, orbit.space_error, "of the orbit"),
        remedy(domain) if domain else "",
    )
    if orbit.time_excess > 3:
        warnings.append(
            f"{len(orbit.cycle.values)} steps in time do not resolve the orbit or its disturbances."
        )
    if not found.complete:
        warnings.append(
            "more multipliers than those listed may lie outside the unit circle; --multipliers asks "
            "for more."
            if found.unstable
            else "too many multipliers crowd near the unit circle to be sure that none was missed."
        )
    elif found.stable is None:
        number = int(np.flatnonzero(np.abs(np.abs(found.values) - 1) <= found.margins)[0])
        warnings.append(
            f"the stability is undecided: a multiplier's modulus, {abs(found.values[number]):.8g}, is "
            f"within its error, {found.margins[number]:.1g}, of 1. The orbit may be at a bifurcation "
            f"or one of a family, or the mesh may hide the side. {advice}".rstrip()
        )
    if domain and multiplier_excess(problem, found) * problem.tolerance > 3 * domain.error_limit:
        worst = (found.errors / np.maximum(np.abs(found.values), 1)).max()
        warnings.append(
            f"the multipliers have relative errors of up to {min(worst, 1):.1g}. {advice}"
        )
    return warnings

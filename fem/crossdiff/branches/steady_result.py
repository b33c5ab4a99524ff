"""What `steady` reports of a state."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from crossdiff.arrays import Array
from crossdiff.branches.patterns import pattern_name
from crossdiff.branches.refining import Checked, listed_count
from crossdiff.branches.steady_problem import residual_norm
from crossdiff.branches.steady_states import SIGN_TOLERANCE
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.positivity import SignGuard
from crossdiff.discrete.scales import species_scales
from crossdiff.display import Stored
from crossdiff.stepping.solution_checks import UNRESOLVED, SolutionChecks

INCOMPLETE = "too many eigenvalues lie near the axis to be sure that none was missed."


@dataclass(frozen=True)
class SteadyState(Stored):
    """`stable` is None if the error of an eigenvalue leaves its sign open. `open_result(folder)` samples the state."""

    stable: bool | None
    unstable: int
    eigenvalues: tuple[complex, ...]
    residual: float
    uniform: bool
    pattern: str
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    method: str
    folder: Path
    warnings: tuple[str, ...]
    solutions: tuple["SteadyState", ...] = ()
    """With deflation: all the distinct positive ones that were found."""
    error_estimate: float | None = None
    """The relative error in space. None without a mesh."""
    eigenvalue_errors: tuple[float, ...] = ()
    unknowns: int = 0
    neutral: tuple[str | None, ...] = ()
    """For each of the `eigenvalues`: "mass", "translation" or "rotation" if that forces it to zero."""


def kept_non_negative(found: Checked, densities: Sequence[bool]) -> tuple[Array, list[str]]:
    """The state without undershoots that are within its error, and the species that have none."""
    system, state = found.problem.system, found.state.copy()
    extent, guard = measure_extent(system, state), SignGuard(system, densities)
    undershoots = guard.undershoots(0.0, state, extent.low)
    is_slight = undershoots <= UNRESOLVED * extent.high + 1e-12 * species_scales(system, state)
    guard.lift(state, undershoots * is_slight)
    return state, list(itertools.compress(system.case.species, is_slight & guard.kept))


def describe_steady(
    found: Checked, leading: int, method: str, folder: Path, densities: list[bool]
) -> SteadyState:
    """Lists the `leading` eigenvalues, all that grow, and those that must be zero."""
    problem, spectrum, state = found.problem, found.spectrum, kept_non_negative(found, densities)[0]
    system, extent = problem.system, measure_extent(problem.system, state)
    checks, pattern = SolutionChecks(system, densities, SIGN_TOLERANCE), pattern_name(system, state)
    checks.check_sign(
        "in the steady state",
        state,
        extent,
        1e3 * species_scales(system, state),
        found.error or 0.0,
    )
    checks.check_posedness("the steady state", 0.0, state)
    count, cut = listed_count(spectrum, leading), spectrum.unstable

    def listed[T](values: Sequence[T], zeros: Sequence[T]) -> tuple[T, ...]:
        return (*values[:cut], *zeros, *values[cut:count])

    zeros = len(spectrum.neutral)
    return SteadyState(
        spectrum.stable,
        spectrum.unstable,
        listed(spectrum.values.tolist(), [0j] * zeros),
        residual_norm(system, found.state),
        pattern == "uniform",
        pattern,
        system.named(extent.low),
        system.named(extent.high),
        method,
        folder,
        (
            *problem.warnings,
            *checks.warnings,
            *found.warnings,
            *[INCOMPLETE] * (not spectrum.complete),
        ),
        error_estimate=found.error,
        eigenvalue_errors=listed(spectrum.errors.tolist(), [0.0] * zeros),
        unknowns=system.unknowns,
        neutral=listed([None] * count, spectrum.neutral),
    )

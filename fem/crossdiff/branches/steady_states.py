"""Finds steady states from the initial data, from a mode or by deflation, and describes them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.newton import Newton, species_scales
from crossdiff.branches.patterns import mode_shape, pattern_name
from crossdiff.branches.spectrum import Eigensolver, Spectrum
from crossdiff.branches.steady_problem import residual_norm
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.errors import SolverError
from crossdiff.stepping.solution_checks import SolutionChecks

# The sizes of the disturbances that are tried, as shares of the densities.
_AMPLITUDES = (0.5, 0.25, 0.8, 0.1)
_MOST_TRIES_A_SOLUTION = 24
# Densities down to minus this share of their size count as not negative.
_SIGN_TOLERANCE = 1e-6
INCOMPLETE = "too many eigenvalues lie near the axis to be sure that none was missed."


@dataclass(frozen=True)
class SteadyState:
    """`stable` is None if an eigenvalue is zero. `open_result(folder)` samples the state."""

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


def first_state(problem: Problem, newton: Newton, guess: Array) -> tuple[Array, str]:
    """Newton's method, or where it fails or leaves the positive states, pseudo-transient steps."""
    system, state = problem.system, newton.solve(guess)
    if state is not None and (
        _is_positive(problem, state, False) or not _is_positive(problem, guess, False)
    ):
        return state, "Newton"
    if (relaxed := newton.relax(guess)) is not None:
        return relaxed, "pseudo-transient continuation"
    if state is not None:
        return state, "Newton"
    raise SolverError(
        "no steady state was found: Newton's method and pseudo-transient continuation both failed "
        f"from the initial data, whose residual is {residual_norm(system, guess):.3g}. There may be "
        "none at these parameters; try other initial data, or --from the end of a run."
    )


def _is_positive(problem: Problem, state: Array, strictly: bool) -> bool:
    extent, scales = measure_extent(problem.system, state), species_scales(problem.system, state)
    present = (extent.high > _SIGN_TOLERANCE * max(scales.max(), 1e-3)).all()
    return bool(
        (extent.low >= -_SIGN_TOLERANCE * scales - 1e-14).all() and (present or not strictly)
    )


def state_from_mode(
    problem: Problem, newton: Newton, uniform: Array, mode: Sequence[int], amplitude: float | None
) -> Array:
    """Of the starts that converge, the one that is most like the mode."""
    assert problem.equilibrium is not None
    system, shape = problem.system, mode_shape(problem.system, mode, problem.equilibrium)
    scales, best = species_scales(system, uniform), (0.0, uniform)
    sizes = (
        _AMPLITUDES
        if amplitude is None
        else (amplitude, *(np.copysign(a, amplitude) for a in _AMPLITUDES))
    )
    for known in ((), (uniform,)):
        for size in sizes:
            state = newton.solve(uniform + size * shape, known)
            if (
                state is None
                or not _is_positive(problem, state, False)
                or newton.distance(state, uniform) < 1e-6
            ):
                continue
            waves = (
                (state - system.integral(state) / system.measure) / scales,
                size * shape / scales,
            )
            products = system.integral(
                np.column_stack([(a * b).sum(axis=1) for a in waves for b in waves])
            )
            best = max(
                best,
                (products[1] / np.sqrt(products[0] * products[3] + 1e-300), state),
                key=lambda pair: pair[0],
            )
            if best[0] > 0.7:
                return best[1]
    return best[1] if best[0] > 0.3 else uniform


def deflated_states(
    problem: Problem, newton: Newton, solver: Eigensolver, first: Array, leading: int
) -> Iterator[tuple[Array, Spectrum]]:
    """Each solution found, pushed along its leading eigenvectors, is a start for the next."""
    system, known, waiting = problem.system, [first], [first]
    while waiting:
        state = waiting.pop(0)
        spectrum, scales = solver.rightmost(state, leading), species_scales(system, state)
        if _is_positive(problem, state, True):
            yield state, spectrum
        shapes = [v.reshape(state.shape) for v in spectrum.vectors[: spectrum.unstable + 3]]
        shapes = [shape / (system.largest(np.abs(shape)) / scales).max() for shape in shapes]
        pushes = [
            sign * size * shape for size in _AMPLITUDES[:2] for shape in shapes for sign in (1, -1)
        ]
        for push in (*pushes[:_MOST_TRIES_A_SOLUTION], 4 * state, 20 * state):
            if (new := newton.solve(state + push, known)) is not None:
                known.append(new)
                waiting += [new] if _is_positive(problem, new, True) else []


def describe_steady(
    problem: Problem,
    state: Array,
    spectrum: Spectrum,
    leading: int,
    method: str,
    folder: Path,
    densities: list[bool],
) -> SteadyState:
    """Lists the `leading` eigenvalues, and all that grow."""
    system, extent = problem.system, measure_extent(problem.system, state)
    checks, pattern = (
        SolutionChecks(system, densities, _SIGN_TOLERANCE),
        pattern_name(system, state),
    )
    checks.check_sign(
        "in the steady state", state, extent, np.maximum(extent.size.max(), np.ones(system.width))
    )
    checks.check_frame("the steady state", 0.0, state, extent)
    count = max(leading, spectrum.unstable + 1)
    count += count < len(spectrum.values) and spectrum.values[count].imag < 0  # keep a pair whole
    return SteadyState(
        spectrum.stable,
        spectrum.unstable,
        tuple(spectrum.values[:count].tolist()),
        residual_norm(system, state),
        pattern == "uniform",
        pattern,
        system.named(extent.low),
        system.named(extent.high),
        method,
        folder,
        (*problem.warnings, *checks.warnings, *[INCOMPLETE] * (not spectrum.complete)),
    )

"""Finds steady states from the initial data, from a mode or by deflation."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.eigensolver import Eigensolver
from crossdiff.branches.neutral.borders import negative_rates
from crossdiff.branches.newton import Newton
from crossdiff.branches.patterns import is_uniform, mode_shape, require_modes
from crossdiff.branches.steady_problem import residual_norm
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.positivity import SignGuard
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.discrete.upwinding import missing_diffusion, upwind, upwinded_cells
from crossdiff.errors import SolverError
from crossdiff.linear.iterated_inverse import STALLED

# The sizes of the disturbances that are tried, as shares of the densities.
_AMPLITUDES = (0.5, 0.25, 0.8, 0.1)
# A signed species may be far from its equilibrium's size; these multiples of its scale are searched.
_MULTIPLES = np.geomspace(1e-3, 1e3, 64)
_MOST_TRIES_A_SOLUTION, _MOST_MARKINGS = 24, 8
# Densities down to minus this share of their size count as not negative.
SIGN_TOLERANCE = 1e-6


def first_state(problem: Problem, newton: Newton, guess: Array) -> tuple[Array, str]:
    """The steady state near `guess`, and the method. Cells that drift makes wiggle are upwinded."""
    system = problem.system
    if system.added_diffusion is None:
        return _converged(problem, newton, guess)
    system.added_diffusion[:] = 0
    plain, scales = newton.solve(guess), species_scales(system, guess)
    upwind(system, 0.0, guess if plain is None else plain)
    if not upwinded_cells(system):
        if plain is not None and _is_positive(problem, plain, False, scales):
            return plain, "Newton"
        if plain is not None or not upwind(system, 0.0, guess):
            return _converged(problem, newton, guess)
    # Wiggles spread far from their cause, so the first marks come from a solution without any.
    values = system.space.with_ghosts(guess)
    system.added_diffusion[:] = missing_diffusion(system, 0.0, values).max(axis=1)
    state, method = _converged(problem, newton, guess)
    for count in range(_MOST_MARKINGS):
        before = upwinded_cells(system)
        upwind(system, 0.0, state, keep=count > 0)
        state = _converged(problem, newton, state)[0]
        if count and upwinded_cells(system) == before:
            break
    return state, method


def _converged(problem: Problem, newton: Newton, guess: Array) -> tuple[Array, str]:
    """Newton's method, or where it fails or leaves the positive states, pseudo-transient steps."""
    system, state = problem.system, newton.solve(guess)
    scales = species_scales(system, guess)
    if state is not None and (
        _is_positive(problem, state, False, scales)
        or not _is_positive(problem, guess, False, scales)
    ):
        return state, "Newton"
    # A term such as sqrt(u) throws Newton's method across zero and back for ever.
    if state is None and system.model != problem.case.model:
        kept = newton.solve(guess, keep_sign=True)
        if kept is not None and _is_at_rest(system, kept):
            return kept, "Newton"
    if (relaxed := newton.relax(guess)) is not None:
        return relaxed, "pseudo-transient continuation"
    if state is not None:
        return state, "Newton"
    if newton.has_stalled:
        raise SolverError(
            f"no steady state was found, and on the way {STALLED} A nearer start may do too: --from "
            "the end of a run, or a steady state on a coarser mesh."
        )
    raise SolverError(
        "no steady state was found: Newton's method and pseudo-transient continuation both failed "
        f"from the initial data, whose residual is {residual_norm(system, guess):.3g}. There may be "
        "none at these parameters; try other initial data, or --from the end of a run."
    )


def _is_at_rest(system: System, state: Array) -> bool:
    """Whether zero is kept by the equations, and not only by the steps."""
    guard = SignGuard(system, [True] * system.width)
    emptied = np.where(state < SIGN_TOLERANCE * species_scales(system, state), -1.0, state)
    guard.undershoots(0.0, emptied, -system.largest(-emptied))
    return all(guard.kept)


def _is_positive(problem: Problem, state: Array, strictly: bool, scales: Array) -> bool:
    """`scales` are those of the guess, beside which what Newton's method leaves of zero is nothing."""
    extent, own = measure_extent(problem.system, state), species_scales(problem.system, state)
    is_present = extent.high > SIGN_TOLERANCE * np.maximum(own, 1e-3 * scales)
    is_fit = (extent.low >= -SIGN_TOLERANCE * own - 1e-14 * scales) & (is_present | (not strictly))
    return bool(is_fit[density_marks(problem.system)].all())


def density_marks(system: System) -> NDArray[np.bool_]:
    """By field, whether it is a species that is not signed."""
    case = system.case
    return np.array([n in case.species and n not in case.signed for n in system.model.fields])


def _saturating_size(system: System, state: Array, shape: Array, test: Array) -> float | None:
    """The least multiple of `shape` at which its own part of the residual changes sign."""
    scales = species_scales(system, state)
    sizes = _MULTIPLES / (system.largest(np.abs(shape)) / scales * system.mass).max()
    base, before = negative_rates(system, state), np.nan
    for size in sizes:
        change = negative_rates(system, state + size * shape) - base
        if (now := system.comm.allreduce(test.ravel() @ change)) * before < 0:
            return float(size)
        before = now
    return None


def _uniform_state(problem: Problem, newton: Newton, start: Array) -> Array:
    """The start is the equilibrium, or else initial data whose means pick one."""
    system = problem.system
    if problem.equilibrium is not None and is_uniform(system, start) and not len(system.conserved):
        return start
    mean = np.tile(system.integral(start) / system.measure, (len(start), 1))
    return _converged(problem, newton, mean)[0]


def state_from_mode(
    problem: Problem, newton: Newton, start: Array, mode: Sequence[int], amplitude: float | None
) -> Array:
    """Of the starts that converge, the one that is most like the mode."""
    require_modes(system := problem.system)
    uniform = _uniform_state(problem, newton, start)
    scales, best = species_scales(system, uniform), (0.0, uniform)
    level = system.integral(uniform) / system.measure
    shape, test = mode_shape(system, mode, level * (np.abs(level) > 1e-9 * scales))
    sizes = list(_AMPLITUDES)
    if system.case.signed and (size := _saturating_size(system, uniform, shape, test)):
        sizes.insert(0, size)
    if amplitude is not None:
        sizes = [amplitude, *np.copysign(sizes, amplitude)]
    for known in ((), (uniform,)):
        for size in sizes:
            state = newton.solve(uniform + size * shape, known)
            if (
                state is None
                or not _is_positive(problem, state, False, scales)
                or newton.distance(state, uniform) < 1e-6
            ):
                continue
            waves = (
                (state - system.integral(state) / system.measure) / scales,
                size * shape / scales,
            )
            products = system.integral(
                np.column_stack([(a * b) @ system.mass for a in waves for b in waves])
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
) -> Iterator[Array]:
    """Each solution found, pushed along its leading eigenvectors, is a start for the next."""
    system, known, waiting = problem.system, [first], [first]
    while waiting:
        state = waiting.pop(0)
        spectrum, scales = solver.rightmost(state, leading), species_scales(system, state)
        if _is_positive(problem, state, True, scales):
            yield state
        shapes = [v.reshape(state.shape) for v in spectrum.vectors[: spectrum.unstable + 3]]
        shapes = [s / (system.largest(np.abs(s)) / scales * system.mass).max() for s in shapes]
        pushes = [
            sign * size * shape for size in _AMPLITUDES[:2] for shape in shapes for sign in (1, -1)
        ]
        pushes = pushes[:_MOST_TRIES_A_SOLUTION]
        if system.case.signed:
            sizes = (
                _saturating_size(system, state, s, s * system.mass / scales**2) for s in shapes
            )
            far = [size * s for size, s in zip(sizes, shapes, strict=True) if size]
            pushes = [*(sign * push for push in far for sign in (1, -1)), -2 * state, *pushes]
        for push in (*pushes, 4 * state, 20 * state):
            if (new := newton.solve(state + push, known)) is not None:
                known.append(new)
                waiting += [new] if _is_positive(problem, new, True, scales) else []

"""Refines the mesh under a steady state until it, and the sign of its stability, are sure."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.accuracy import Accuracy, Assessor
from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.finer_level import FinerLevel
from crossdiff.branches.growth_box import long_wave_rate
from crossdiff.branches.neutral.travel import travel
from crossdiff.branches.newton import Newton
from crossdiff.branches.spectrum import Spectrum
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.branches.steady_states import first_state
from crossdiff.discrete.error.planning import Plan, Planner, first_margin, wishes_of
from crossdiff.discrete.error.transfer import transferred
from crossdiff.discrete.resolution import remedy
from crossdiff.errors import SolverError
from crossdiff.stepping.solution_checks import space_warning

_MOST_PASSES = 14
# In 3D, a factorisation can afford only this share of the nodes that a run can.
_FACTORIZED_SHARE = 0.4
# For the sign alone, the mesh is refined at most this often, and by dimension up to this many nodes.
_PASSES_FOR_SIGN, _NODES_FOR_SIGN = 4, {1: 20_000, 2: 20_000, 3: 8_000}

_ACCUMULATING = (
    "characteristic roots crowd together, as they do with a delay in the transport, in a constraint "
    "or in a species without diffusion. The stable ones that are listed are some of that crowd, and "
    "others may be missing."
)


@dataclass(frozen=True)
class Checked:
    """`error` is None without a mesh."""

    problem: SteadyProblem
    state: Array
    spectrum: Spectrum
    error: float | None
    warnings: tuple[str, ...] = ()


def listed_count(spectrum: Spectrum, leading: int) -> int:
    """The `leading` eigenvalues and all that grow, with no pair cut in two."""
    count = min(max(leading, spectrum.unstable + 1), len(spectrum.values))
    return count + int(count < len(spectrum.values) and spectrum.values[count].imag < 0)


def refuse_travelling(problem: SteadyProblem, finer: FinerLevel, state: Array) -> None:
    if len(problem.borders.motions) and (
        how := travel(problem.borders, finer, state, long_wave_rate(problem.system, state))
    ):
        raise SolverError(
            f"no steady state was found: the pattern near this start {how}, so it is a wave. Use "
            "`run` to see it; a uniform start gives the uniform state and its stability."
        )


def checked_state(problem: SteadyProblem, state: Array, leading: int) -> Checked:
    """Raises `SolverError` if a finer mesh has no such state, or if it travels."""
    if problem.domain is None:
        spectrum = eigensolver_for(problem.borders).rightmost(state, leading)
        is_crowded = spectrum.is_crowded and bool(problem.system.model.delays)
        return Checked(problem, state, spectrum, None, (_ACCUMULATING,) * is_crowded)
    for_sign, is_last, is_crowded, tolerance = 0, False, False, problem.tolerance
    for count in range(_MOST_PASSES + 1):
        system, planner, space = problem.system, problem.planner, problem.system.space
        assessor = Assessor(problem.borders, tolerance)
        refuse_travelling(problem, assessor.finer, state)
        solver = eigensolver_for(problem.borders, is_crowded=is_crowded)
        spectrum = solver.rightmost(state, leading, conditioning=True)
        is_crowded = spectrum.is_crowded
        found = assessor.assessed(
            state, spectrum, range(listed_count(spectrum, leading)), listed=True
        )
        for_sign += found.excess <= 1
        has_doubt = found.doubt > 1 and for_sign <= _PASSES_FOR_SIGN
        if (
            planner is None
            or is_last
            or count == _MOST_PASSES
            or not (found.excess > 1 or has_doubt)
        ):
            break
        if space.dimension == 3:
            planner = replace(
                planner, most_nodes=max(_FACTORIZED_SHARE * planner.most_nodes, space.nodes)
            )
        if found.excess <= 1:
            most = max(_NODES_FOR_SIGN[space.dimension], space.nodes)
            planner = replace(planner, most_nodes=min(most, planner.most_nodes))
        excess = max(found.excess, min(found.doubt, 100))
        plan = _plan(planner, assessor, found, excess)
        if plan is None:
            break
        problem, is_last = problem.on(plan.layout), plan.is_limited
        with Newton(problem.borders) as newton:
            state = _state_near(problem, newton, transferred(system, state, problem.system))
    warnings = _warnings(problem, found, listed_count(spectrum, leading))
    return Checked(problem, state, found.spectrum, found.error, tuple(warnings))


def surviving(problem: SteadyProblem, states: Iterable[Array], leading: int) -> Iterator[Checked]:
    """Each state on its own mesh, without those that only a coarse mesh has."""
    for state in states:
        with contextlib.suppress(SolverError):
            yield checked_state(problem, state, leading)


def _plan(planner: Planner, assessor: Assessor, found: Accuracy, excess: float) -> Plan | None:
    """None if no mesh within the budget would be better."""
    space, margin = assessor.system.space, first_margin(assessor.system.space) / 2
    sizes, own = assessor.sizes(found, excess), found.state_excess
    # The eigenvalues of a very strong drift may be out of reach, though the state is not.
    if (
        found.spectrum.scaling
        and planner.share_needed(space, sizes) * space.nodes > planner.most_nodes
    ):
        if own <= 1:
            return None
        sizes = assessor.sizes(
            replace(found, spectrum=replace(found.spectrum, scaling=None), shapes={}), own, 4
        )
    plan = planner.plan(wishes_of(space, sizes), margin)
    return None if plan.is_limited and plan.nodes < 1.3 * space.nodes and own <= 1 else plan


def _state_near(problem: SteadyProblem, newton: Newton, guess: Array) -> Array:
    try:
        return first_state(problem, newton, guess)[0]
    except SolverError:
        raise SolverError(
            "no steady state was found: a coarse mesh has one near the initial data, but a finer "
            "mesh does not. There may be none at these parameters."
        ) from None


def _warnings(problem: SteadyProblem, found: Accuracy, count: int) -> list[str]:
    spectrum, domain = found.spectrum, problem.domain
    assert domain is not None
    warnings = space_warning(domain, found.error, "of the steady state")
    sizes = np.maximum(np.abs(spectrum.values), spectrum.rate)
    if spectrum.stable is None and spectrum.complete:
        number = int(np.flatnonzero(np.abs(spectrum.values.real) <= spectrum.margins)[0])
        warnings.append(
            f"the stability is undecided: an eigenvalue's real part, {spectrum.values[number].real:.1g}, "
            f"is within its error, {spectrum.margins[number]:.1g}, of zero. The state may be at a "
            f"bifurcation or have a symmetry, or the mesh may hide the sign. {remedy(domain)}"
        )
    elif spectrum.is_crowded and problem.system.model.delays:
        warnings.append(_ACCUMULATING)
    elif spectrum.is_crowded:
        warnings.append(
            "eigenvalues crowd at a limit, as those of a species without diffusion do. The stable "
            "ones that are listed are some of that crowd, and others may be missing."
        )
    elif (worst := (spectrum.errors / sizes)[:count].max()) > 10 * domain.error_limit or (
        worst := spectrum.errors[0] / sizes[0]
    ) > domain.error_limit:
        warnings.append(
            f"the eigenvalues have relative errors of up to {min(worst, 1):.1g}. {remedy(domain)}"
        )
    return warnings

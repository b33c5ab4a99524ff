"""From initial data to a periodic orbit, on a mesh that is fine enough for it and its multipliers."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.newton import Newton
from crossdiff.branches.orbits.accuracy import Judge, Orbit, Study
from crossdiff.branches.orbits.amplitude_search import NoOrbit, least_period, orbit_near
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.orbits.equations import OrbitEquations
from crossdiff.branches.orbits.hopf import around, hopf_shapes
from crossdiff.branches.orbits.multipliers import Multipliers
from crossdiff.branches.orbits.returns import Run
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.case.case import Case
from crossdiff.discrete.error.transfer import transferred
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import system_on
from crossdiff.discrete.scales import nonlinear_sizes, species_scales
from crossdiff.errors import InputError, SolverError

_MOST_PASSES, _PASSES_FOR_SIGN = 12, 3
# Beyond those that were asked for, this many unstable multipliers are listed where products are cheap.
_MOST_UNSTABLE = 40
# Of a steady state's complex pairs, this many are tried, at this relative amplitude.
_PAIRS, _SMALL = 3, 0.02
# The cells' own estimate of a multiplier's error is trusted to within this factor.
_TRUST = 20
# Multipliers below this size may err as much as one of this size, and all but the first by this
# many times the tolerance.
_SMALL_MULTIPLIER, _OTHERS = 0.3, 10

_LOOP = "a loop of a run"
_PASSING = (
    "the run from these data took several loops to come near this unstable orbit, and need not stay: "
    "it may go on to another orbit, a steady state, a torus or chaos."
)
_ENDS = {
    "steady": "settles to a steady state",
    "fading": "dies away towards a steady state",
    "drifting": "never returns near an earlier state",
    "irregular": "keeps changing without repeating itself, as on a torus or in chaos",
}


@dataclass(frozen=True)
class Found:
    problem: SteadyProblem
    cycle: Cycle
    method: str
    if_unstable: tuple[str, ...] = ()
    """Warnings that hold only then."""


def require_no_delays(case: Case) -> None:
    if case.model.delays:
        raise InputError(
            "[equations]: orbits with delays are not computed. `floquet` gives the uniform orbit "
            "with its stability, and `run` reaches a stable one."
        )


def find_orbit(
    problem: SteadyProblem, start: Start, stored: Cycle | None, at_rest: bool, thorough: bool = True
) -> Found:
    """The first that one of the guesses leads to. Data `at_rest` were stored as a steady state.

    Unless it is `thorough`, the search looks only around a steady state's growing oscillations.
    """
    run, equations = Run(problem, start.values, start.densities), OrbitEquations(problem.borders)

    def guesses() -> Iterator[Found]:
        if stored:
            yield Found(problem, stored, "the stored orbit")
        if at_rest:
            yield from _around_steady_state(problem, start.values, thorough)
        for loop in run:
            yield Found(loop.problem, loop.cycle(), _LOOP, (_PASSING,) * (run.end == "irregular"))
        fate = f"the run from these data {_fate(run)}; it does not reach this orbit."
        for found in _afterwards(run, problem, start, at_rest, thorough):
            warned = replace(found.problem, warnings=(*found.problem.warnings, fate))
            yield replace(found, problem=warned)

    with contextlib.closing(guesses()) as each:  # type: ignore[type-var]
        for found in each:
            if found.problem.system is not equations.system:
                equations = OrbitEquations(found.problem.borders)
            with contextlib.suppress(NoOrbit):
                cycle = least_period(equations, orbit_near(equations, found.cycle))
                return replace(found, cycle=cycle)
    raise SolverError(
        f"no periodic orbit was found: the run from these data {_fate(run)}, and Newton's method "
        "found no orbit near its path. `continue --orbits` follows those that are born at Hopf "
        "points, stable or not."
    )


def _fate(run: Run) -> str:
    if isinstance(run.end, SolverError):
        return f"fails ({str(run.end).rstrip('.')})"
    return f"{_ENDS[run.end]} by t = {run.time:.3g}" if run.end != "steady" else _ENDS[run.end]


def _afterwards(
    run: Run, problem: SteadyProblem, start: Start, at_rest: bool, thorough: bool
) -> Iterator[Found]:
    """An unstable orbit may lie near the run's loops, or around a steady state at either end."""
    for loop in [run.first] if run.first is run.best else [run.first, run.best]:
        if loop:
            yield Found(loop.problem, loop.cycle(), _LOOP)
    if not at_rest:
        yield from _around_steady_state(problem, start.values, thorough)
    if thorough and problem.domain is None:
        yield from _backwards(problem, start)


def _backwards(problem: SteadyProblem, start: Start) -> Iterator[Found]:
    """Without diffusion time can be reversed, and then a repelling orbit attracts."""
    case, model = problem.system.case, problem.system.model
    kinetics = tuple(-f if k < model.evolving else f for k, f in enumerate(model.kinetics))
    system = system_on(replace(case, model=replace(model, kinetics=kinetics)), problem.system.space)
    for loop in Run(replace(problem, system=system), start.values, start.densities):
        cycle = loop.cycle()
        forwards = Cycle.of(lambda t, c=cycle: c.at(-t), 1 - cycle.mesh[::-1], cycle.log_period)  # type: ignore[misc]
        yield Found(problem, forwards, "a loop of a run backwards in time")


def _around_steady_state(problem: SteadyProblem, guess: Array, thorough: bool) -> Iterator[Found]:
    with Newton(problem.borders) as newton:
        state = newton.solve(guess)
    if state is None:
        return
    try:
        spectrum = eigensolver_for(problem.borders).rightmost(state, 2 * _PAIRS)
    except SolverError:
        return
    system, values, equations = problem.system, spectrum.values, OrbitEquations(problem.borders)
    bends = np.nan_to_num(nonlinear_sizes(system, state), posinf=0)
    reach = species_scales(system, np.broadcast_to(bends, state.shape))
    is_zero = (
        bends.any() and (system.largest(np.abs(state)) < _SMALL * reach)[: system.evolving].all()
    )
    equations.scales = reach if is_zero else species_scales(system, state)
    pairs = sorted(
        values[(values.imag > 0) & (thorough | (values.real > 0))].tolist(),
        key=lambda value: abs(value.real) / abs(value),
    )
    tried: list[complex] = []
    for value in pairs:
        if len(tried) == _PAIRS or any(abs(value - old) < 1e-4 * abs(value) for old in tried):
            continue
        if abs(value.real) < 1e-7 * abs(value):
            raise SolverError(
                "no periodic orbit was found: these parameters are those of the Hopf point itself, "
                "where the orbit has no amplitude. Move one of them a little with --set, or follow "
                "the orbit with `continue --orbits`."
            )
        tried.append(value)
        alike = np.abs(values.real + 1j * np.abs(values.imag) - value) < 1e-4 * abs(value)
        vectors = [spectrum.vectors[index] for index in np.flatnonzero(alike)]
        for shape in hopf_shapes(equations, state, vectors):
            damping = 2 * np.pi * value.real / value.imag
            cycle = around(state, shape, value.imag, damping).plus(_SMALL, shape)
            yield Found(problem, cycle, "the oscillation of a steady state")


def checked_orbit(found: Found, leading: int) -> tuple[SteadyProblem, Orbit]:
    """Refines the steps and the cells until the orbit and the multipliers are within the tolerance."""
    problem, cycle, for_sign = found.problem, found.cycle, 0
    judge = Judge(problem, OrbitEquations(problem.borders))
    for count in range(_MOST_PASSES + 1):
        equations = judge.equations
        if count:
            cycle = _solved_again(equations, cycle)
        equations.scales = equations.sizes(cycle)
        linear = judge.linearized(cycle, equations.oscillation(cycle))
        study = judge.studied(
            linear, leading, leading + _MOST_UNSTABLE * linear.monodromy.is_direct
        )
        orbit, cycle = study.orbit, cycle.on(study.orbit.mesh)
        if orbit.wants_steps and count < _MOST_PASSES:
            continue
        excess = judge.space_excess(study)
        if excess <= 1 or problem.planner is None:
            study = _compared(judge, study)
            orbit = study.orbit
            excess = max(judge.space_excess(study), multiplier_excess(problem, orbit.multipliers))
            if excess <= 1 and orbit.multipliers.stable is None and for_sign < _PASSES_FOR_SIGN:
                for_sign, excess = for_sign + 1, 30.0
        finer = judge.refined(study, excess) if excess > 1 and count < _MOST_PASSES else None
        if finer is None:
            break
        cycle = moved(cycle, problem, finer)
        problem, judge = finer, Judge(finer, equations.on(finer.borders))
    later = found.if_unstable * (orbit.multipliers.stable is False)
    return replace(problem, warnings=(*problem.warnings, *later)), orbit


def moved(cycle: Cycle, old: SteadyProblem, new: SteadyProblem) -> Cycle:
    return cycle.mapped(
        lambda u: transferred(old.system, u.reshape(-1, old.system.width), new.system)
    )


def multiplier_excess(problem: SteadyProblem, found: Multipliers) -> float:
    """The largest error of an exponent, log |μ|, over its tolerance."""
    if problem.domain is None or not len(found.values):
        return 0.0
    sizes = np.maximum(np.abs(found.values), _SMALL_MULTIPLIER)
    wanted = problem.tolerance * sizes * np.maximum(np.log(sizes), 1)
    return float((found.mesh_errors / wanted / np.where(sizes == sizes[0], 1, _OTHERS)).max())


def _solved_again(equations: OrbitEquations, cycle: Cycle) -> Cycle:
    try:
        return orbit_near(equations, cycle, may_remesh=False)
    except NoOrbit:
        raise SolverError(
            "no periodic orbit was found: a coarse mesh has one near the initial data, but a finer "
            "mesh does not. There may be none at these parameters."
        ) from None


def _compared(judge: Judge, study: Study) -> Study:
    """Where products are costly, only if the cells' estimate leaves a doubt."""
    orbit, own = study.orbit, study.orbit.multipliers
    is_plain = replace(own, errors=_TRUST * own.errors).stable is not None
    if is_plain and not study.ritz.monodromy.is_direct:
        return study
    finer = _solved_again(judge.finer_equations, judge.lifted(orbit.cycle))
    return replace(study, orbit=judge.compared(orbit, finer))

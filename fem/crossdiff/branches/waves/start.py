"""From the initial data to a wave: by Newton's method if they are near one, or else after a run."""

import contextlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from crossdiff.branches.growth_box import long_wave_rate
from crossdiff.branches.neutral.masses import Range
from crossdiff.branches.neutral.motions import Motions, kept_motions
from crossdiff.branches.steady_problem import SteadyProblem, steady_start
from crossdiff.branches.waves.freezing import corrected
from crossdiff.branches.waves.fronts import FrontSearch
from crossdiff.branches.waves.profiles import Profile
from crossdiff.branches.waves.sightings import Sighting, sightings
from crossdiff.branches.waves.trains import TrainSearch, tiled
from crossdiff.branches.waves.windows import Wave
from crossdiff.case.case import Case
from crossdiff.discrete.initial.first_mesh import resolved_start
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.system import System
from crossdiff.errors import InputError, SolverError

# Newton's method may change the data by the first share of their range, and a run's state by the
# second. A wave at rest that is not within the third is the threshold of one that moves.
_NEAR_DATA, _NEAR_RUN, _AT_REST = 0.4, 0.2, 0.05
# A solution moves as a whole if its frame leaves less than this share of its change.
_RIGID = 0.5
_MOST_TRIES, _LOOSENESS = 3, 10
# A wave's rate is at least this share of the fastest in its kinetics.
_OF_FASTEST = 0.1
# Along a branch a wave may widen, so its tails get this much more room.
_ROOM = 1.0


@dataclass(frozen=True)
class Found:
    """A train's `wave` is one wavelength of it."""

    wave: Wave
    search: FrontSearch | TrainSearch
    data: Profile
    start: Start


def require_waves(case: Case) -> None:
    """Refuses, by name, what has no wave along x or cannot be followed in its frame."""
    domain, model = case.domain, case.model
    if domain is None:
        raise InputError("[domain]: this table is missing. A wave needs an interval or a strip.")
    if domain.shape not in ("interval", "rectangle"):
        raise InputError("[domain] shape: a wave travels along x, on an interval or a rectangle.")
    if model.delays:
        raise InputError("[equations]: waves with a delay are not supported. Use `run`.")
    for term in model.sums:
        if term.kind == "convolve" and domain.shape != "interval":
            raise InputError(
                "[equations]: waves with convolve() are supported on an interval only."
            )
        if term.kind != "convolve" and 0 not in domain.periodic:
            raise InputError(
                f"[equations]: {term.kind}() has no value on the whole line, where fronts and "
                "pulses live. For a train, make [domain] periodic."
            )


def find_wave(
    problem: Problem, start_on: Callable[[Problem], Start], varied: Range | None = None
) -> Found:
    require_waves(problem.case)
    names = problem.case.parameters.dependents([varied.name] if varied else [])
    along_x = Motions(np.eye(3)[:1], np.zeros((1, 3, 3)))
    if not len(kept_motions(problem.system, along_x, names)):
        raise InputError(
            "[equations]: a coefficient, a region, a field or a side's condition varies along x, so "
            "no wave keeps its shape. Use `run`."
        )
    if 0 in problem.system.space.domain.periodic:
        return _train(*steady_start(problem, start_on, varied, at_rest=False), start_on)
    return _front(*resolved_start(problem, start_on, np.inf, _LOOSENESS), start_on, names)


def _train(problem: SteadyProblem, start: Start, start_on: Callable[[Problem], Start]) -> Found:
    data = Profile.of(problem.system, start.values)
    search = TrainSearch(problem, long_wave_rate(problem.system, start.values))
    wave = None if data.is_level else search.near(data, _NEAR_DATA)
    if wave is None:
        last = data
        with contextlib.closing(sightings(problem, start_on, search.rate)) as run:
            for seen in run:
                if (last := seen.profile).is_level and data.is_level:
                    break
                is_rigid = not last.is_level and seen.unrest(search.rate) < _RIGID
                if is_rigid and (wave := search.near(last, _NEAR_RUN)):
                    break
        wave = wave or (None if last.is_level else search.settled(last))
        if wave is None:
            raise _no_wave(
                last.is_level, "A periodic domain has only trains; a front needs two ends."
            )
    return Found(wave, search, data, start)


def _front(
    problem: Problem, start: Start, start_on: Callable[[Problem], Start], varied: Collection[str]
) -> Found:
    first = Sighting.of(problem.system, start.values)
    data = first.profile
    rate = max(long_wave_rate(problem.system, start.values), _mixing_rate(problem.system, data))
    notes: list[str] = []

    def attempt(seen: Sighting, near: float = 0.0) -> Found | None:
        search = FrontSearch(problem, seen.profile, rate, varied)
        try:
            if leader := search.end_states(seen.profile, seen.speed).leader:
                notes[:] = [
                    "The state ahead is unstable, with the linear spreading speed "
                    f"{leader.side * leader.speed:.7g}."
                ]
            wave = search.settled(seen.profile, seen.speed, near=near)
            return Found(search.selected(wave, data), search, data, start) if wave else None
        except SolverError as error:
            if not near:
                notes.append(f"{str(error)[0].upper()}{str(error)[1:]}")
            return None

    spare = None
    if not data.is_level and _is_smooth(first, rate) and (spare := attempt(first, _NEAR_DATA)):
        moves = abs(spare.wave.speed) > 1e-4 * rate * data.width
        if moves or data.distance(spare.wave.profile) < _AT_REST:
            return spare
    tries, best, is_level = 0, None, False
    with contextlib.closing(sightings(problem, start_on, rate)) as run:
        for seen in run:
            if is_level := seen.profile.is_level:
                break
            part = min(seen.leading_part(), seen, key=lambda each: each.unrest(rate))
            best = min(best or part, part, key=lambda each: each.unrest(rate))
            if part.unrest(rate) < _RIGID / 2**tries:
                if found := attempt(part):
                    return found
                if (tries := tries + 1) == _MOST_TRIES:
                    break
    if found := (attempt(best) if best and not tries else None) or spare:
        return found
    raise _no_wave(is_level and not tries, *dict.fromkeys(notes))


def _mixing_rate(system: System, data: Profile) -> float:
    """The kinetics may rest on both sides of a step, and act only once those mix."""
    values, shares = data.values.reshape(-1, system.width), np.linspace(0, 1, 9)[:, None]
    mixed = (
        shares * values[np.abs(values - values[0]).sum(axis=1).argmax()] + (1 - shares) * values[0]
    )
    places = np.tile(system.space.bounds.mean(axis=0), (len(mixed), 1))
    rates = wave_rates(system, 0.0, places, mixed, system.sample_k2[1:2], ways=1)
    return _OF_FASTEST * float(np.abs(rates.real).max())


def _is_smooth(seen: Sighting, rate: float) -> bool:
    """A jump changes far faster than the kinetics, and is near no wave."""
    profile = seen.profile
    return bool(profile.relative(seen.change + seen.speed * profile.slopes).max() < 10 * rate)


def _no_wave(is_level: bool, *notes: str) -> SolverError:
    cause = (
        "a run from the initial data ends up level along x. Give them a step, a larger bump or a wave"
        if is_level
        else "a run from the initial data does not settle to one shape at one speed. Use `run` to see "
        "what it does; an unstable wave needs a close guess, or `continue --wave` from a stable one"
    )
    return SolverError(" ".join([f"no wave was found: {cause}.", *notes]))


def wave_problem(
    problem: Problem, start_on: Callable[[Problem], Start], varied: Range | None = None
) -> tuple[SteadyProblem, Start]:
    """As `steady_start`. The start is the wave itself, and a front has an interval of its own."""
    found = find_wave(problem, start_on, varied)
    if isinstance(found.search, TrainSearch):
        wave = tiled(found.search.problem, found.wave)
    else:
        wave = found.search.lengthened(found.wave, _ROOM)
    state = corrected(wave.problem, wave.state, _NEAR_RUN)
    values = wave.state if state is None else state
    return wave.problem, replace(found.start, values=values, unseen=None, unheld=None)

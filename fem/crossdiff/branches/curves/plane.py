"""What a steady problem holds fixed while two parameters vary."""

import functools
from collections.abc import Callable

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Borders
from crossdiff.branches.neutral.masses import Masses, Range, interpolated
from crossdiff.branches.neutral.motions import kept_motions
from crossdiff.branches.steady_problem import SteadyProblem, data_follow, means_at
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.conserved import conserved_laws
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem
from crossdiff.errors import InputError

# Shares of the two ranges at which nothing special is expected.
_USUAL = ((0.381966, 0.618034), (0.707107, 0.292893))


def borders_in_plane(
    problem: SteadyProblem,
    start_on: Callable[[Problem], Start],
    ranges: tuple[Range, Range],
    scales: Array,
    warnings: list[str],
) -> Borders:
    """Those of the problem, which hold along the first range, for the second too."""
    system, old, own = problem.system, problem.borders, problem.case.parameters
    system.set_parameters(own)
    masses = old.masses
    if len(masses.laws(own)):
        laws = _laws(problem, ranges)
        follows = data_follow(problem.case, ranges[1])
        means = _means(problem, start_on, ranges, scales, warnings) if follows else masses.means
        masses = Masses(laws, means)
    motions = kept_motions(system, old.motions, own.dependents(each.name for each in ranges))
    borders = old.on(system) if old.follows_waves else Borders(system, masses, motions)
    borders.masses = masses
    return borders


def _laws(problem: SteadyProblem, ranges: tuple[Range, Range]) -> Callable[[Parameters], Array]:
    system, own = problem.system, problem.case.parameters
    names, usual = [each.name for each in ranges], problem.borders.masses.laws(own)

    @functools.lru_cache(32)
    def at(*values: float) -> Array:
        before = system.parameters
        system.set_parameters(own.changed(dict(zip(names, values, strict=True))))
        try:
            laws = conserved_laws(system)
        finally:
            system.set_parameters(before)
        if laws.shape != usual.shape:
            raise InputError(f"the number of conserved masses changes with {names[1]}.")
        return laws

    samples = (
        at(*(r.low + share * (r.high - r.low) for r, share in zip(ranges, shares, strict=True)))
        for shares in _USUAL
    )
    if all(np.allclose(laws, usual, rtol=1e-9, atol=0) for laws in [*samples]):
        return lambda _: usual
    return lambda parameters: at(*(parameters[name] for name in names))


def _means(
    problem: SteadyProblem,
    start_on: Callable[[Problem], Start],
    ranges: tuple[Range, Range],
    scales: Array,
    warnings: list[str],
) -> Callable[[Parameters], Array]:
    """Those of the initial data, as a polynomial in Q whose values are polynomials in P."""
    (first, second), own = ranges, problem.case.parameters

    def smooth(means: Callable[[float], Array], varied: Range) -> Callable[[float], Array]:
        curve, rough = interpolated(means, varied, scales)
        warnings.extend(warning for warning in rough if warning not in warnings)
        return curve

    @functools.cache
    def along_first(q: float) -> Callable[[float], Array]:
        if data_follow(problem.case, first):
            return smooth(
                lambda p: means_at(problem, start_on, {first.name: p, second.name: q}), first
            )
        level = means_at(problem, start_on, {second.name: q})
        return lambda _: level

    @functools.lru_cache(8)
    def along_second(p: float) -> Callable[[float], Array]:
        return smooth(lambda q: along_first(q)(p), second)

    def means(parameters: Parameters) -> Array:
        curve = along_second(parameters[first.name])
        change = curve(parameters[second.name]) - curve(own[second.name])
        return np.asarray(problem.borders.masses.means(parameters) + change)

    means(own)
    return means

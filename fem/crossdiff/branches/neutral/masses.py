"""The conserved masses, and the values at which a steady problem holds them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from crossdiff.arrays import Array
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.conserved import conserved_laws, pointwise_laws
from crossdiff.discrete.system import System
from crossdiff.errors import InputError

# Values of the parameter, as shares of its range, at which nothing special is expected.
_USUAL = (0.381966, 0.707107)
# The means are interpolated over the range to this share of their size, from so many values.
_INTERPOLATED, _COUNTS = 1e-9, (9, 27, 81)


@dataclass(frozen=True)
class Range:
    """Of the parameter that is continued."""

    name: str
    low: float
    high: float


@dataclass(frozen=True)
class Masses:
    """The mean of c·m u is held at c·`means`, for each of the `laws` c. Both may follow the parameters."""

    laws: Callable[[Parameters], Array]
    means: Callable[[Parameters], Array]


def refuse_pointwise_laws(system: System) -> None:
    if system.space.dimension and len(laws := pointwise_laws(system)):
        raise InputError(
            f"[equations]: {law_text(system, laws[0])} keeps its initial value at each place, as "
            "nothing carries it, so the steady states are not isolated. Let it diffuse, or put its "
            "profile in the other equations; or use `run`."
        )


def law_text(system: System, law: Array) -> str:
    law = law * system.mass
    terms = zip(law / law[np.abs(law).argmax()], system.case.species, strict=False)
    text = " + ".join(f"{c:.4g}*{name}".removeprefix("1*") for c, name in terms if c)
    return text.replace("+ -1*", "- ").replace("+ -", "- ")


def laws_over(system: System, varied: Range | None) -> Callable[[Parameters], Array]:
    """Those that hold over the whole range; one that holds at a single value is a bifurcation."""
    if varied is None or not len(system.conserved):
        return lambda _: system.conserved
    own = system.parameters

    @functools.lru_cache(8)
    def at(value: float) -> Array:
        before = system.parameters
        system.set_parameters(own.changed({varied.name: value}))
        try:
            return conserved_laws(system)
        finally:
            system.set_parameters(before)

    first, second = (at(varied.low + share * (varied.high - varied.low)) for share in _USUAL)
    if first.shape == second.shape and np.allclose(first, second, rtol=1e-9, atol=0):
        return lambda _: first

    def following(parameters: Parameters) -> Array:
        if (laws := at(parameters[varied.name])).shape != first.shape:
            raise InputError("the number of conserved masses changes")
        return laws

    return following


def interpolated(
    means: Callable[[float], Array], varied: Range, scales: Array
) -> tuple[Callable[[float], Array], Sequence[str]]:
    """A polynomial that stands in for costly `means` over the range; and a warning if it is rough."""
    middle, half = (varied.high + varied.low) / 2, (varied.high - varied.low) / 2
    at = functools.cache(lambda place: means(middle + half * place))
    for count in _COUNTS:
        places = chebyshev.chebpts1(count).round(14)  # each set holds the one before
        terms = chebyshev.chebfit(places, np.array([*map(at, places)]), count - 1)
        tail, sizes = np.abs(terms[-3:]).max(axis=0), np.abs(terms).max(axis=0)
        if (error := (tail / np.maximum(sizes, scales)).max()) < _INTERPOLATED:
            break
    warning = (
        f"the initial data's mass is not smooth in {varied.name}, and is followed only to a "
        f"relative error of about {10 * error:.1g}."
    )
    return lambda value: chebyshev.chebval((value - middle) / half, terms), [warning] * int(
        error > 1e-5
    )

"""Reads the key `growth` of [domain]."""

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.case.case import Domain, Times
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.case.tables import coordinate_count
from crossdiff.errors import InputError, located
from crossdiff.model.kinks import step
from crossdiff.model.symbols import SPACE, TIME, derivative, numeric, symbol

_SAMPLES = 2001


def read_growth(
    formulas: list[Formula], parameters: Parameters, domain: Domain
) -> tuple[sympy.Expr, ...]:
    with located("[domain] growth"):
        factors = tuple(parameters.in_space().expression(as_text(each)) for each in formulas)
        axes = coordinate_count(domain)
        if len(factors) not in ((1, 2, 3) if domain.mesh else (1, axes)):
            raise InputError(f"give one factor, or one for each of the {axes} axes.")
        if any(factor.has(*SPACE) for factor in factors):
            raise InputError(
                "a factor depends on t and on parameters; growth is the same everywhere."
            )
    return factors


def sampled_growth(domain: Domain, parameters: Parameters, end: float) -> Array:
    """(factors, times), from the start to the `end`."""
    return growth_at(domain, parameters, np.linspace(0, end, _SAMPLES), len(domain.growth))


def growth_at(domain: Domain, parameters: Parameters, times: Array, axes: int) -> Array:
    """(axes, times)."""
    factors = numeric(domain.growth, (TIME, *map(symbol, parameters)))(times, *parameters.values())
    return factors[np.minimum(range(axes), len(factors) - 1)]


def check_growth(domain: Domain, parameters: Parameters, times: Times | None) -> None:
    """A factor must stay positive, and must not jump: a jump would dilute at an infinite rate."""
    end = times.end if times else 0.0
    factors = sampled_growth(domain, parameters, end)
    if (bad := ~(np.isfinite(factors) & (factors > 0)).all(axis=0)).any():
        raise InputError(
            "[domain] growth: the factor must be positive and finite, but is not so at "
            f"t = {bad.argmax() / (_SAMPLES - 1) * end:.3g}."
        )
    if any(factor.has(step) for factor in domain.growth):
        raise InputError(
            "[domain] growth: the factor cannot jump. For growth that starts or stops, use min() "
            "or max(), as in exp(r*min(t, 100))."
        )
    rates = [derivative(factor, TIME) for factor in domain.growth]
    if not np.isfinite(
        numeric(rates, (TIME, *map(symbol, parameters)))(0, *parameters.values())
    ).all():
        raise InputError("[domain] growth: the rate of growth is not finite at t = 0.")

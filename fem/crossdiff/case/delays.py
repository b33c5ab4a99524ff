"""Reads [history], and checks a model's delays."""

from collections.abc import Mapping

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.case.case import InitialData, Times
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.case.tables import check_coordinates, species_name
from crossdiff.errors import InputError, located
from crossdiff.model.model import Model
from crossdiff.model.parser import Vocabulary
from crossdiff.model.symbols import TIME, numeric, scope, symbol

_SAMPLES = 2001


def sampled_lags(model: Model, parameters: Parameters, end: float) -> Array:
    """(delays, times), from the start to the `end`."""
    function = numeric([delay.shape for delay in model.delays], (TIME, *map(symbol, parameters)))
    return function(np.linspace(0, end, _SAMPLES), *parameters.values())


def check_lags(
    model: Model,
    parameters: Parameters,
    regions: Mapping[str, Mapping[str, sympy.Expr]],
    times: Times | None,
) -> None:
    for region, changes in regions.items():
        for name in parameters.dependents(changes):
            if any(each.shape.has(symbol(name)) for each in model.inputs):
                raise InputError(
                    f"[region.{region}]: {name} sets a delay or a kernel, which cannot differ by place."
                )
    if not model.delays:
        return
    for delay, lags in zip(
        model.delays, sampled_lags(model, parameters, times.end if times else 0), strict=True
    ):
        if not (lags >= 0).all() or not np.isfinite(lags).all():
            raise InputError(
                f"[equations]: the delay of {delay.argument}, {delay.shape}, is "
                f"{'negative' if (lags < 0).any() else 'not finite'}. Only the past can act, as in "
                f"{delay.argument}(t - 1)."
            )


def read_history(
    table: Mapping[str, Formula],
    model: Model,
    parameters: Parameters,
    initial: InitialData | None,
    axes: int,
) -> dict[str, sympy.Expr]:
    found = {}
    for spelling, formula in table.items():
        assert initial is not None
        with located(f"[history] {spelling}"):
            if not model.delays:
                raise InputError("the equations have no delay, so they have no use for a past.")
            names = {s.name: s for s in initial.equilibrium_symbols} | scope(parameters)
            expression = Vocabulary(names, {}, parameters.named).expression(as_text(formula))
            check_coordinates(expression, axes)
            found[species_name(spelling, model.species)] = expression
    return found

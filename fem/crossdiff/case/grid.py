"""The values that a sweep runs over."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from crossdiff import limits
from crossdiff.case.case import Case
from crossdiff.errors import InputError, located


def read_grid(case: Case, table: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
    """Each entry is a list of values, or the text "LOW:HIGH:COUNT", or values between commas."""
    if not table:
        raise InputError("[sweep]: nothing is varied. Give --vary NAME=1,2,3, or a [sweep] table.")
    grid = {}
    for spelling, given in table.items():
        with located(f"[sweep] {spelling}"):
            name = case.parameters.name(spelling)
            grid[name] = tuple(dict.fromkeys(_values(case, given)))
            if not grid[name]:
                raise InputError("there are no values.")
    if (count := math.prod(map(len, grid.values()))) > limits.SWEEP_POINTS:
        raise InputError(
            f"[sweep]: this has {count:,} points; the limit is {limits.SWEEP_POINTS:,}."
        )
    return grid


def _values(case: Case, given: Any) -> list[float]:
    if isinstance(given, str) and ":" in given:
        *ends, count = given.split(":")
        if (
            len(ends) != 2
            or not count.strip().isdecimal()
            or not 1 < int(count[:12]) <= limits.SWEEP_POINTS
        ):
            raise InputError(
                f"write LOW:HIGH:COUNT, with a count from 2 to {limits.SWEEP_POINTS:,}."
            )
        low, high = map(case.parameters.evaluate, ends)
        return [float(f"{value:.12g}") for value in np.linspace(low, high, int(count))]
    entries = (
        given.strip("[] ").split(",")
        if isinstance(given, str)
        else np.asarray(given, object).ravel()
    )
    return [case.parameters.evaluate(str(entry)) for entry in entries]

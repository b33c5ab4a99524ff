"""Data of place, such as a map of the habitat, as functions in an expression."""

from functools import cache
from typing import Any, Protocol

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.errors import InputError


class Data(Protocol):
    """Continuous and piecewise smooth. Points are (..., axes)."""

    name: str
    axes: int
    spacing: float
    """The distance between neighbouring values."""

    def __hash__(self) -> int: ...

    def values(self, points: Array, axis: int | None = None) -> Array:
        """Or their derivative along an `axis`."""

    def bounds(self, low: Array, high: Array, axis: int | None = None) -> tuple[Array, Array]:
        """Of those within boxes."""


class Given(sympy.Function):
    """Each set of data, and each of its derivatives, has a class of its own."""

    data: Data
    axis: int | None
    is_real = True

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        if self.axis is not None:
            raise InputError(
                f"the field {self.data.name} is linear between its values, so it has no second "
                f"derivative. Keep it within a flux, as in div(u*grad({self.data.name}))."
            )
        return given(self.data, argindex - 1)(*self.args)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name = "\\mathrm{" + self.data.name.replace("_", "\\_") + "}"
        prefix = "" if self.axis is None else f"\\partial_{'xyz'[self.axis]}"
        return "\\," + prefix + name + (f"^{{{exp}}}" if exp else "") + "\\,"


def stacked(columns: Any) -> Array:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float)


@cache
def given(data: Data, axis: int | None = None) -> Any:
    """Its name is a number, as it goes into generated code."""

    def evaluate(*places: Any) -> Array:
        return data.values(stacked(places), axis)

    # `_imp_` is where SymPy's implemented_function keeps what lambdify calls.
    members = {"data": data, "axis": axis, "_imp_": staticmethod(evaluate)}
    return type(f"given{given.cache_info().misses}", (Given,), members)

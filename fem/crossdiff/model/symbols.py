"""The symbols of a model, their derivatives, and their evaluation with NumPy."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.model.kinks import IN_NUMPY


class Coordinate(sympy.Symbol):
    """Space or time. It differs from a species or parameter that a user calls x or t."""


SPACE = tuple(Coordinate(name, real=True) for name in "xyz")
TIME = Coordinate("t", real=True)
DISTANCE = Coordinate("distance", real=True)
"""The variable of a kernel."""
NORMAL = tuple(sympy.Symbol(f"normal {name}", real=True) for name in "xyz")
"""Outward, on the boundary."""


class Slope(sympy.Symbol):
    """A field's derivative along an axis."""


def slopes_of(field: sympy.Symbol) -> tuple[Slope, ...]:
    return tuple(Slope(f"{field.name}_{axis}", real=True) for axis in "xyz")


def without_slopes(expression: sympy.Expr) -> sympy.Expr:
    """Its value where all gradients vanish."""
    return sympy.S(expression.xreplace(dict.fromkeys(expression.atoms(Slope), sympy.S.Zero)))


def symbol(name: str) -> sympy.Symbol:
    """The symbol of a species or a parameter."""
    return sympy.Symbol(name, real=True)


def symbols_of(names: Iterable[str]) -> dict[str, sympy.Symbol]:
    return {name: symbol(name) for name in names}


def scope(names: Iterable[str]) -> dict[str, sympy.Expr]:
    """What may appear in a field's expression. Declared names hide x, y, z and t."""
    return {c.name: c for c in (*SPACE, TIME)} | symbols_of(names)


class _Power(sympy.Function):
    """SymPy writes (uⁿ)' as n uⁿ/u, which has no value at u = 0. This gives n uⁿ⁻¹."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        base, power = self.args
        return power * _Power(base, power - 1) if argindex == 1 else self * sympy.log(base)


def _is_open_power(part: sympy.Expr) -> bool:
    return bool(part.is_Pow and not part.exp.is_Number)


@lru_cache(maxsize=8192)
def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    if not any(map(_is_open_power, expression.atoms(sympy.Pow))):
        return expression.diff(variable)
    guarded = expression.replace(_is_open_power, lambda power: _Power(*power.args))
    return guarded.diff(variable).replace(_Power, sympy.Pow)


@lru_cache(maxsize=512)
def _in_numpy(
    expressions: tuple[sympy.Expr, ...], variables: tuple[sympy.Symbol, ...]
) -> Callable[..., list[Any]]:
    """The generated code holds only numbered names, and so none of the user's text."""
    numbered = {variable: symbol(f"a{i}") for i, variable in enumerate(variables)}
    function: Callable[..., list[Any]] = sympy.lambdify(
        list(numbered.values()),
        [entry.xreplace(numbered) for entry in expressions],
        # The module object, unlike its name, does not make SymPy import all of NumPy's subpackages.
        [IN_NUMPY, np],
        cse=partial(sympy.cse, order="none"),
        docstring_limit=0,
    )
    return function


def numeric(
    expressions: Iterable[sympy.Expr], variables: Sequence[sympy.Symbol], dtype: type = float
) -> Callable[..., Array]:
    """A function of `variables` whose result has shape (expressions, *broadcast arguments).

    Where an expression has no value the result is NaN or infinite, without a warning.
    """
    # Callers that list the variables differently share the generated code.
    entries = tuple(sympy.sympify(entry, strict=True) for entry in expressions)
    free = frozenset().union(*(entry.free_symbols for entry in entries))
    used = sorted(
        (i for i, v in enumerate(variables) if v in free), key=lambda i: variables[i].name
    )
    function = _in_numpy(entries, tuple(variables[i] for i in used))

    def evaluate(*arguments: Any) -> Array:
        arrays = [np.asarray(argument, dtype=dtype) for argument in arguments]
        with np.errstate(all="ignore"):
            values = function(*[arrays[i] for i in used])
        result = np.empty((len(values), *np.broadcast_shapes(*{a.shape for a in arrays})))
        for row, value in enumerate(values):
            result[row] = value
        return result

    return evaluate

"""The symbols of a model, their derivatives, and their evaluation with NumPy."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from crossdiff.model.formulas import numpy_function

type Array = NDArray[np.float64]


class Coordinate(sympy.Symbol):
    """Space or time. It differs from a species or parameter that a user calls x or t."""


SPACE = tuple(Coordinate(name, real=True) for name in "xyz")
TIME = Coordinate("t", real=True)


def symbol(name: str) -> sympy.Symbol:
    """The symbol of a species or a parameter."""
    return sympy.Symbol(name, real=True)


def symbols_of(names: Iterable[str]) -> dict[str, sympy.Symbol]:
    return {name: symbol(name) for name in names}


def scope(names: Iterable[str]) -> dict[str, sympy.Expr]:
    """What may appear in a field's expression. Declared names hide x, y, z and t."""
    return {c.name: c for c in (*SPACE, TIME)} | symbols_of(names)


@lru_cache(maxsize=8192)
def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """By the chain rule. SymPy's `diff` takes several times as long, in asking what might be zero,
    and writes (uⁿ)' as n uⁿ/u, which has no value at u = 0."""
    if not (parts := expression.args):
        return sympy.S.One if expression == variable else sympy.S.Zero
    terms = []
    for i, part in enumerate(parts):
        if (inner := derivative(part, variable)) is sympy.S.Zero:
            continue
        if expression.is_Add:
            terms.append(inner)
        elif expression.is_Mul:
            terms.append(sympy.Mul(*parts[:i], inner, *parts[i + 1 :]))
        elif expression.is_Pow:
            base, power = parts
            terms.append(
                inner * (expression * sympy.log(base) if i else power * base ** (power - 1))
            )
        else:
            terms.append(inner * expression.fdiff(i + 1))
    return sympy.Add(*terms)


def numeric(
    expressions: Iterable[sympy.Expr], variables: Sequence[sympy.Symbol]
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
    function = numpy_function(entries, tuple(variables[i] for i in used))

    def evaluate(*arguments: Any) -> Array:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        with np.errstate(all="ignore"):
            values = function(*[arrays[i] for i in used])
        result = np.empty((len(values), *np.broadcast_shapes(*{a.shape for a in arrays})))
        for row, value in enumerate(values):
            result[row] = value
        return result

    return evaluate

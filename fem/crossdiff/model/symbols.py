"""The symbols of a model, their derivatives, and their evaluation with NumPy."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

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


def derivative(expression: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    # Most entries of a large Jacobian are zero, which SymPy is slow to notice.
    return expression.diff(variable) if variable in expression.free_symbols else sympy.S.Zero


@lru_cache(maxsize=512)
def _lambdified(
    expressions: tuple[sympy.Expr, ...], variables: tuple[sympy.Symbol, ...]
) -> Callable[..., list[Any]]:
    # Numbered names keep users' text out of the generated code.
    numbered = {variable: symbol(f"a{i}") for i, variable in enumerate(variables)}
    renamed = [e.xreplace(numbered) for e in expressions]
    # The module object, unlike its name, does not make SymPy import all of NumPy's subpackages.
    return sympy.lambdify(
        list(numbered.values()),
        renamed,
        modules=[np],
        cse=True,
        docstring_limit=0,
    )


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
    function = _lambdified(entries, tuple(variables[i] for i in used))

    def evaluate(*arguments: Any) -> Array:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        with np.errstate(all="ignore"):
            values = function(*[arrays[i] for i in used])
        result = np.empty((len(values), *np.broadcast_shapes(*{a.shape for a in arrays})))
        for row, value in enumerate(values):
            result[row] = value
        return result

    return evaluate

"""Turns expressions into a NumPy function.

SymPy's `lambdify` sorts and rebuilds every term, which takes a fortieth of a short run. Here each
distinct part is written once, as it stands. The code holds only numbered names, and so none of the
user's text.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

_AS_IN_NUMPY = ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")


def _implementation(call: sympy.Expr) -> Any:
    if (name := type(call).__name__) in _AS_IN_NUMPY:
        return getattr(np, name)
    arguments = sympy.symbols(f"a:{len(call.args)}", real=True)
    # The module object, unlike its name, does not make SymPy import all of NumPy's subpackages.
    return getattr(call, "_imp_", None) or sympy.lambdify(arguments, call.func(*arguments), [np])


def _is_reciprocal(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Rational and factor.exp.p < 0)


class _Writer:
    """A part that occurs more than once gets a line and a name of its own."""

    def __init__(
        self, expressions: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
    ) -> None:
        self.names = {variable: f"a{i}" for i, variable in enumerate(variables)}
        self.lines = [f"def function({', '.join(self.names.values())}):"]
        self.namespace: dict[str, Any] = {}
        self._uses: Counter[sympy.Expr] = Counter()
        waiting = list(expressions)
        while waiting:
            self._uses[part := waiting.pop()] += 1
            if self._uses[part] == 1:
                waiting += part.args
        self.lines.append(f"return [{', '.join(map(self._text, expressions))}]")

    def _constant(self, value: Any) -> str:
        self.namespace[name := f"c{len(self.namespace)}"] = value
        return name

    def _text(self, part: sympy.Expr) -> str:
        if part not in self.names:
            text = self._written_out(part)
            if self._uses[part] == 1 or text.isidentifier():
                return text
            self.names[part] = f"w{len(self.lines)}"
            self.lines.append(f"{self.names[part]} = {text}")
        return self.names[part]

    def _power(self, base: sympy.Expr, exponent: Any) -> str:
        if exponent is sympy.S.One:
            return self._text(base)
        return f"({self._text(base)}**{int(exponent) if exponent.is_Integer else self._text(exponent)})"

    def _written_out(self, part: sympy.Expr) -> str:
        if part.is_Atom and not part.is_Symbol:
            is_real = part.is_Number or part.is_NumberSymbol
            return self._constant(np.float64(part if is_real else "nan"))
        if part.is_Add:
            return f"({' + '.join(map(self._text, part.args))})"
        if part.is_Mul or _is_reciprocal(part):
            factors = sympy.Mul.make_args(part)
            above = "*".join(self._text(f) for f in factors if not _is_reciprocal(f))
            below = (self._power(f.base, -f.exp) for f in factors if _is_reciprocal(f))
            return f"({'/'.join([above or '1', *below])})"
        if part.is_Pow:
            return self._power(*part.args)
        return f"{self._constant(_implementation(part))}({', '.join(map(self._text, part.args))})"


@lru_cache(maxsize=512)
def numpy_function(
    expressions: tuple[sympy.Expr, ...], variables: tuple[sympy.Symbol, ...]
) -> Callable[..., list[Any]]:
    """It takes an array for each of `variables`, and gives one value for each expression."""
    writer = _Writer(expressions, variables)
    exec("\n    ".join(writer.lines), writer.namespace)
    function: Callable[..., list[Any]] = writer.namespace["function"]
    return function

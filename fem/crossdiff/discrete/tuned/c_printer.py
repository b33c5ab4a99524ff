"""Writes expressions as C. Loading SymPy's printer takes time, and only a new model needs it."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter


class _Printer(C99CodePrinter):
    def _print_Pow(self, expression: Any) -> str:
        if expression.exp.is_Integer:
            return f"power({self._print(expression.base)}, {int(expression.exp)})"
        return str(super()._print_Pow(expression))

    def _kink(self, expression: Any) -> str:
        return f"{type(expression).__name__}({', '.join(map(self._print, expression.args))})"

    _print_step = _print_fabs = _print_fmin = _print_fmax = _kink

    def _print_Integer(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Integer


def assignments(first: Sequence[sympy.Expr], second: Sequence[sympy.Expr]) -> str:
    """The body of a function that fills the arrays `first` and `second`."""
    printed = _Printer().doprint
    shared, results = sympy.cse([*first, *second], sympy.numbered_symbols("w"))
    targets = [f"{array}[{i}]" for array in ("first", "second") for i in range(len(first))]
    lines = [f"  const double {w} = {printed(e)};" for w, e in shared]
    lines += [f"  {target} = {printed(e)};" for target, e in zip(targets, results, strict=True)]
    return "\n".join(lines)

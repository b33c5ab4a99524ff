"""Writes expressions as C. Loading SymPy's printer takes time, and only a new model needs it."""

from collections.abc import Mapping
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter

_HEAD = """#include <math.h>
#include <stdint.h>
static inline double step(double a) { return a > 0 ? 1 : a < 0 ? 0 : a == 0 ? 0.5 : a; }
static inline double power(double a, int n) { return __builtin_powi(a, n); }
"""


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


def head(sizes: Mapping[str, int]) -> str:
    """What the printed expressions need, and a macro for each size."""
    return _HEAD + "".join(f"#define {name} {size:d}\n" for name, size in sizes.items())


def assignments(targets: Mapping[str, sympy.Expr]) -> str:
    """The body of a function that gives each target its value."""
    printed = _Printer().doprint
    shared, results = sympy.cse(list(targets.values()), sympy.numbered_symbols("w"))
    lines = [f"  const double {w} = {printed(e)};" for w, e in shared]
    lines += [f"  {target} = {printed(e)};" for target, e in zip(targets, results, strict=True)]
    return "\n".join(lines)

"""Writes a model's P, f and their derivatives as C, and binds the passes of `kernels.c`."""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sympy
from sympy.printing.c import C99CodePrinter

from crossdiff.model.model import Model
from crossdiff.model.symbols import SPACE, TIME, derivative, symbol
from crossdiff.space.compiling import compile_library

_HEAD = """#include <math.h>
#include <stdint.h>
#define N {width}
#define LUMPED {lumped:d}
static inline double step(double a) {{ return a > 0 ? 1 : a < 0 ? 0 : a == 0 ? 0.5 : a; }}
static inline double power(double a, int n) {{ return __builtin_powi(a, n); }}
"""
_FUNCTION = """static inline void {name}(const double *restrict u, const double *restrict x,
    double t, const double *restrict p, double *restrict first, double *restrict second) {{
{body}
}}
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


def load_kernels(model: Model, lumped: bool, comm: Any) -> ctypes.CDLL:
    # Numbered names keep users' text out of the C, and let renamed models share a library.
    arrays = {"u": model.state_symbols, "p": model.parameter_symbols, "x": SPACE}
    names = {s: symbol(f"{key}[{i}]") for key, row in arrays.items() for i, s in enumerate(row)}
    names[TIME] = symbol("t")
    potential = model.potential or (sympy.S.Zero,) * len(model.species)
    first, second = ([e.xreplace(names) for e in row] for row in (potential, model.kinetics))
    state = [names[s] for s in model.state_symbols]
    head = _HEAD.format(width=len(state), lumped=lumped)
    passes = Path(__file__).with_suffix(".c").read_text("utf-8")

    def source() -> str:
        slopes = ([derivative(e, u) for e in row for u in state] for row in (first, second))
        return head + _function("values", first, second) + _function("slopes", *slopes) + passes

    key = head + _FUNCTION + passes + sympy.srepr([first, second], order="none")
    library = compile_library(key, source, comm)
    pointer, number = ctypes.c_void_p, ctypes.c_double
    library.pair_state.argtypes = (pointer, number, pointer, pointer)
    library.fill_blocks.argtypes = (pointer, number, pointer, number)
    library.fill_matrix.argtypes = (pointer, pointer)
    return library


def _function(name: str, first: Sequence[sympy.Expr], second: Sequence[sympy.Expr]) -> str:
    printed = _Printer().doprint
    shared, results = sympy.cse([*first, *second], sympy.numbered_symbols("w"))
    targets = [f"{array}[{i}]" for array in ("first", "second") for i in range(len(first))]
    lines = [f"  const double {w} = {printed(e)};" for w, e in shared]
    lines += [f"  {target} = {printed(e)};" for target, e in zip(targets, results, strict=True)]
    return _FUNCTION.format(name=name, body="\n".join(lines))

"""Writes a model's G, f and their derivatives at one point as C, in front of the passes of `cells.c`."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from crossdiff.discrete.general.cell_rule import Rule
from crossdiff.discrete.space import Space
from crossdiff.model.model import Model
from crossdiff.model.symbols import TIME, Slope, derivative, slopes_of, symbol
from crossdiff.runtime.compiling import compile_library
from crossdiff.runtime.native.vectors import lanes

# The code that differentiates and prints is part of the key of what it writes.
_WRITERS = ("../../model/symbols.py", "../c_printer.py", "pointwise.py", "cells.c")
LEVEL = 1e-100
"""Added under a root of a gradient's square, so that its derivative has a value on level ground."""

_VECTOR = """typedef double Vector __attribute__((vector_size(LANES * sizeof(double)), may_alias));
#define LANE(array) ((double *)(array) + lane)
"""
_AT_A_POINT = """static inline void {}(const double *restrict u, const double *restrict x,
    const double *restrict c, double t, const double *restrict p, double *restrict out) {{
{}
}}
"""
_LINEAR = """static inline void uniform_slopes(double t, const double *restrict p, double *restrict out) {{
{}
}}
static inline void change(const Vector *restrict u, const Vector *restrict stored,
    const double *restrict uniform, Vector *restrict out) {{
{}
}}
"""


@dataclass(frozen=True)
class Integrand:
    """By field: what multiplies the test function, and then each component of its gradient.

    It depends on the fields and their slopes, on t, and on the three kinds of data. The Jacobian is
    the derivative of `terms` + `added`.
    """

    terms: Sequence[Sequence[sympy.Expr]]
    added: Sequence[sympy.Expr]
    """By field, to its first term."""
    parameters: Sequence[sympy.Symbol]
    by_cell: Sequence[sympy.Symbol]
    at_points: Sequence[sympy.Expr]


def is_root_of_slopes(part: sympy.Expr) -> bool:
    return bool(part.is_Pow and not part.exp.is_Integer and part.base.has(Slope))


def load_cell_code(model: Model, space: Space, rule: Rule, integrand: Integrand) -> ctypes.CDLL:
    # Numbered names keep users' text out of the C, and let renamed models share a library.
    inputs = [each for u in model.state_symbols for each in (u, *slopes_of(u)[: space.axes])]
    names = {TIME: symbol("t")} | {s: symbol(f"p[{i}]") for i, s in enumerate(integrand.parameters)}
    for array, row in {"u": inputs, "c": integrand.by_cell, "x": integrand.at_points}.items():
        for i, part in enumerate(row):
            kind = Slope if isinstance(part, Slope) else sympy.Symbol
            names[part] = kind(f"{array}[{i * lanes(float)}]", real=True)
    terms = [sympy.S(term.xreplace(names)) for row in integrand.terms for term in row]
    added = [sympy.S(term.xreplace(names)) for term in integrand.added]
    used = frozenset().union(*(term.free_symbols for row in integrand.terms for term in row))
    sizes = {
        "N": len(model.fields),
        "EVOLVING": model.evolving,
        "LANES": lanes(float),
        "DIMENSION": space.dimension,
        "AXES": space.axes,
        "NODES": len(rule.order),
        "POINTS": len(rule.points),
        "SIDE": rule.side,
        "BY_CELL": len(integrand.by_cell),
        "AT_POINT": len(integrand.at_points),
    }
    flags = {
        "NEEDS_SLOPE": [not used.isdisjoint(slopes_of(u)) for u in model.state_symbols],
        "HAS_FLUX": [any(g != 0 for g in row[1:]) for row in integrand.terms],
    }

    def source() -> str:
        from crossdiff.discrete.c_printer import head

        functions, counts = _functions(terms, added, [names[each] for each in inputs])
        tables = "".join(_table(*entry) for entry in (flags | rule.tables).items())
        passes = Path(__file__).with_name("cells.c").read_text("utf-8")
        return head(sizes | counts) + _VECTOR + tables + functions + passes

    writers = "".join((Path(__file__).parent / name).read_text("utf-8") for name in _WRITERS)
    element = sizes, flags, [table.tobytes() for table in rule.tables.values()]
    key = writers + repr(element) + sympy.srepr([terms, added], order="none")
    return compile_library(key, source, space.comm)


def _table(name: str, values: Any) -> str:
    array = np.asarray(values)
    kind, shape = "int" if array.dtype == bool else "double", "".join(f"[{n}]" for n in array.shape)
    entries = ", ".join(map(repr, (1 * array).ravel().tolist()))
    return f"static const {kind} {name}{shape} = {{{entries}}};\n"


def _functions(
    terms: Sequence[sympy.Expr], added: Sequence[sympy.Expr], inputs: Sequence[sympy.Symbol]
) -> tuple[str, dict[str, int]]:
    """Each distinct derivative is kept once: for every point, or as one number if it is uniform."""
    from crossdiff.discrete.c_printer import assignments

    stored: dict[sympy.Expr, int] = {}
    uniform: dict[sympy.Expr, int] = {}
    lines, parts = [], len(terms) // len(added)
    for row, term in enumerate(terms):
        whole, products = term if row % parts else term + added[row // parts], []
        for column, variable in enumerate(inputs):
            if whole.has(variable) and (slope := derivative(whole, variable)) != 0:
                varies = any(s.name[0] in "ucx" for s in slope.free_symbols)
                name, kept = ("stored", stored) if varies else ("uniform", uniform)
                products.append(f"{name}[{kept.setdefault(slope, len(kept))}] * u[{column}]")
        lines.append(f"  out[{row}] = {' + '.join(products) or '(Vector){0}'};")

    def body(expressions: Any, stride: int) -> str:
        return assignments(
            {
                f"out[{i * stride}]": e.replace(
                    is_root_of_slopes, lambda p: (p.base + LEVEL) ** p.exp
                )
                for i, e in enumerate(expressions)
            }
        )

    code = _AT_A_POINT.format("values", body(terms, lanes(float)))
    code += _AT_A_POINT.format("slopes", body(stored, lanes(float)))
    code += _LINEAR.format(body(uniform, 1), "\n".join(lines))
    return code, {"STORED": len(stored), "UNIFORM": len(uniform)}

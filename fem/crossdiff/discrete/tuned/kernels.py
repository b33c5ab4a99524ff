"""Writes a model's P, f and their derivatives as C, and binds the passes of `kernels.c`."""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import sympy

from crossdiff.model.model import Model
from crossdiff.model.symbols import SPACE, TIME, derivative, symbol
from crossdiff.runtime.compiling import compile_library

# The code that differentiates and prints is part of the key of what it writes.
_WRITERS = ("../../model/symbols.py", "../c_printer.py")
_FUNCTION = """static inline void {name}(const double *restrict u, const double *restrict x,
    double t, const double *restrict p, double *restrict first, double *restrict second) {{
{body}
}}
"""


def load_kernels(
    model: Model,
    kinetics: Sequence[sympy.Expr],
    fields: Sequence[sympy.Symbol],
    lumped: bool,
    has_space: bool,
    comm: Any,
) -> ctypes.CDLL:
    # Numbered names keep users' text out of the C, and let renamed models share a library.
    arrays = {"u": model.state_symbols, "p": model.parameter_symbols, "x": (*SPACE, *fields)}
    names = {s: symbol(f"{key}[{i}]") for key, row in arrays.items() for i, s in enumerate(row)}
    names[TIME] = symbol("t")
    potential = (has_space and model.potential) or (sympy.S.Zero,) * len(model.fields)
    first, second = ([e.xreplace(names) for e in row] for row in (potential, kinetics))
    state = [names[s] for s in model.state_symbols]
    sizes = {
        "N": len(state),
        "EVOLVING": model.evolving,
        "LUMPED": lumped,
        "PLACES": len(arrays["x"]),
    }
    passes = Path(__file__).with_suffix(".c").read_text("utf-8")

    def source() -> str:
        from crossdiff.discrete.c_printer import assignments, head

        def function(name: str, *rows: Sequence[sympy.Expr]) -> str:
            pairs = zip(("first", "second"), rows, strict=True)
            targets = {f"{array}[{i}]": e for array, row in pairs for i, e in enumerate(row)}
            return _FUNCTION.format(name=name, body=assignments(targets))

        slopes = ([derivative(e, u) for e in row for u in state] for row in (first, second))
        return (
            head(sizes) + function("values", first, second) + function("slopes", *slopes) + passes
        )

    writers = "".join((Path(__file__).parent / name).read_text("utf-8") for name in _WRITERS)
    key = writers + repr(sizes) + _FUNCTION + passes + sympy.srepr([first, second], order="none")
    library = compile_library(key, source, comm)
    pointer, number = ctypes.c_void_p, ctypes.c_double
    library.fill_blocks.argtypes = (pointer, number, pointer, number)
    library.fill_matrix.argtypes = (pointer, pointer)
    return library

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


def moving_fields(potential: Sequence[sympy.Expr] | None) -> int:
    """How many fields there are up to the last that has a P; at least one."""
    return max((i + 1 for i, own in enumerate(potential or ()) if own != 0), default=1)


def load_kernels(
    model: Model,
    kinetics: Sequence[sympy.Expr],
    fields: Sequence[sympy.Symbol],
    lumped: bool,
    has_space: bool,
    comm: Any,
) -> ctypes.CDLL:
    potential = model.potential if has_space else None
    passes = Path(__file__).with_suffix(".c")
    library = _compiled(model, potential, kinetics, fields, lumped, passes, False, comm)
    pointer, number = ctypes.c_void_p, ctypes.c_double
    library.fill_blocks.argtypes = (pointer, number, pointer, number)
    library.fill_matrix.argtypes = (pointer, pointer)
    return library


def load_ode_code(model: Model, passes: Path, comm: Any) -> ctypes.CDLL:
    """Other C, which also gets ∂f/∂t from changes_in_time()."""
    return _compiled(model, None, model.kinetics, (), True, passes, True, comm)


def _compiled(
    model: Model,
    potential: Sequence[sympy.Expr] | None,
    kinetics: Sequence[sympy.Expr],
    fields: Sequence[sympy.Symbol],
    lumped: bool,
    file: Path,
    in_time: bool,
    comm: Any,
) -> ctypes.CDLL:
    # Numbered names keep users' text out of the C, and let renamed models share a library.
    arrays = {"u": model.state_symbols, "p": model.parameter_symbols, "x": (*SPACE, *fields)}
    names = {s: symbol(f"{key}[{i}]") for key, row in arrays.items() for i, s in enumerate(row)}
    names[TIME] = symbol("t")
    potential = potential or (sympy.S.Zero,) * len(model.fields)
    both = [[e.xreplace(names) for e in row] for row in (potential, kinetics)]
    state, passes = [names[s] for s in model.state_symbols], file.read_text("utf-8")
    sizes = {
        "N": len(state),
        "EVOLVING": model.evolving,
        "MOVING": moving_fields(potential),
        "LUMPED": lumped,
        "PLACES": len(arrays["x"]),
    }

    def source() -> str:
        from crossdiff.discrete.c_printer import assignments, head

        def function(name: str, variables: Sequence[sympy.Symbol] = ()) -> str:
            rows = ([derivative(e, u) for e in row for u in variables] or row for row in both)
            pairs = zip(("first", "second"), rows, strict=True)
            targets = {f"{array}[{i}]": e for array, row in pairs for i, e in enumerate(row)}
            return _FUNCTION.format(name=name, body=assignments(targets))

        drifts = function("changes_in_time", [names[TIME]]) if in_time else ""
        return head(sizes) + function("values") + function("slopes", state) + drifts + passes

    writers = "".join((Path(__file__).parent / name).read_text("utf-8") for name in _WRITERS)
    key = writers + repr(sizes) + _FUNCTION + passes + sympy.srepr(both, order="none")
    return compile_library(key, source, comm)

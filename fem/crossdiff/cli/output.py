"""What commands print: a text or one JSON document, warnings, and the closing error."""

import json
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NoReturn, TextIO

from crossdiff.errors import CrossdiffError
from crossdiff.runtime.launcher import is_root

_json_stream: TextIO | None = None


def reserve_stdout_for_json() -> None:
    """From here on, whatever else writes to standard output (PETSc too) goes to standard error."""
    global _json_stream
    sys.stdout.flush()
    _json_stream = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)


def emit(document: Any, text: str, warnings: Iterable[str] = ()) -> None:
    """Print a command's outcome once: `text`, or with --json `document` and the text aside."""
    if not is_root():
        return
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(text, flush=True)
    if _json_stream is not None:
        from crossdiff.results.documents import jsonable

        print(json.dumps(jsonable(document), indent=2), file=_json_stream, flush=True)


def number(value: complex | None, digits: int = 7) -> str:
    if value is None:
        return "-"
    return f"{value.real:.{digits}g}" + (f" ± {abs(value.imag):.{digits}g}i" if value.imag else "")


def known_digits(value: complex, error: float, most: int = 7) -> int:
    """Down to the first digit that the error touches."""
    if not error > 0 or not value:
        return most
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1, 1), most)


def error_text(estimate: float | None) -> str:
    """An estimate is zero where round-off or the error of the steps hides the mesh's."""
    size = f"about {estimate:.0e}" if estimate else "too small to measure"
    return f"Relative error in space: {size}"


def state_text(state: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {number(value)}" for name, value in state.items())


def written(files: Iterable[os.PathLike[str]]) -> str:
    return "Wrote " + ", ".join(map(os.fspath, files))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Left-aligned columns under a header."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def fail(error: CrossdiffError) -> NoReturn:
    """End the command, on every rank, with one message."""

    def announce() -> None:
        for warning in error.warnings:
            print(f"warning: {warning}", file=sys.stderr)
        print(f"error: {error}", file=sys.stderr, flush=True)
        if _json_stream is not None:
            status = "bad input" if error.exit_status == 2 else "failed"
            document = {"status": status, "error": str(error), "warnings": error.warnings}
            print(json.dumps(document), file=_json_stream, flush=True)

    if failures := sys.modules.get("crossdiff.runtime.failures"):
        failures.end_all_ranks(announce, error.exit_status)
    elif is_root():
        announce()
    else:
        # A failing exit here would make mpirun kill the root before it has printed. The root
        # meets the same error, and its status becomes that of mpirun.
        sys.exit(0)
    sys.exit(error.exit_status)

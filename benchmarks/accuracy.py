"""Prints the true and the estimated error of problems with exact solutions, at default settings.

Words on the command line choose the problems whose names hold them.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from known_answers import KNOWN


def row(name: str) -> str:
    """The estimate is of the error in space, and is held against a run with short steps."""
    known = KNOWN[name]
    with tempfile.TemporaryDirectory() as scratch:
        result = known.solve(Path(scratch))
        unknowns, true = result.summary.get("most_unknowns", result.unknowns), known.error(result)
        if known.end:
            result = known.solve(Path(scratch), **known.exact_in_time)
        in_space, estimate = known.error(result), result.error_estimate
    errors = f"{true:.1e} | {in_space:.1e} | {estimate:.1e} | {estimate / in_space:.1f}"
    return f"| {name} | {unknowns:,} | {errors} |"


if __name__ == "__main__":
    print("| Problem | Most unknowns | True error | In space | Estimate | Ratio |")
    print("|---|---|---|---|---|---|")
    for name in KNOWN:
        if all(word in name for word in sys.argv[1:]):
            print(row(name), flush=True)

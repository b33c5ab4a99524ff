"""How the cost grows with the unknowns, and what compiling costs."""

import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from timing import OUT, Timing, crossdiff, report, settings, timed

# The first steps, which are nearly the same on every mesh.
_SPAN = {"time.end": 2, "time.save": []}
# The runs take turns, so that a drift of the machine's speed falls on all alike.
_ROUNDS = 3
_CUBE = {
    "domain": {"shape": "box", "size": ["8*pi"] * 3, "cells": 21, "degree": 3},
    "initial.u": "0.025*(1 + 0.05*(cos(3*x/8)*cos(y/8) + cos(y/4)*cos(z/4)))",
}


def disk(cells: int) -> dict[str, Any]:
    return {"domain": {"shape": "disk", "radius": 28, "cells": cells, "degree": 2}}


RUNS: dict[str, tuple[dict[str, Any], int]] = {
    "square, small": ({"domain.cells": 56}, 1),
    "square, middle": ({"domain.cells": 125}, 1),
    "square, middle, 2 ranks": ({"domain.cells": 125}, 2),
    "square, large": ({"domain.cells": 177}, 1),
    "cube": (_CUBE, 1),
    "cube, 2 ranks": (_CUBE, 2),
    "disk, small": (disk(130), 1),
    "disk, middle": (disk(290), 1),
    "disk, middle, 2 ranks": (disk(290), 2),
    "disk, large": (disk(410), 1),
}


def run(case: object, changes: dict[str, Any], ranks: int = 1, **environment: str) -> Timing:
    options = ("--out", OUT / "scaling", "--overwrite", "--no-plots")
    return timed(crossdiff("run", case, *settings(changes), *options, ranks=ranks), **environment)


def step_seconds(timing: Timing) -> float:
    return float(timing.summary["timings"]["solve"] / timing.summary["steps"])


def size_tables(names: list[str]) -> list[list[list[str]]]:
    rounds = [
        {name: run("turing-square", _SPAN | RUNS[name][0], RUNS[name][1]) for name in names}
        for _ in range(_ROUNDS)
    ]
    found = {
        name: sorted((r[name] for r in rounds), key=step_seconds)[_ROUNDS // 2] for name in names
    }
    rows = [
        [
            "Run",
            "Unknowns",
            "Linear solver",
            "Iterations a solve",
            "Set-up",
            "A step",
            "A step and unknown",
            "Memory a rank",
            "Memory an unknown",
        ]
    ]
    for name, timing in found.items():
        summary, step = timing.summary, step_seconds(timing)
        rows.append(
            [
                name,
                f"{summary['unknowns']:,}",
                summary["linear_solver"],
                f"{summary['linear_iterations'] / summary['linear_solves']:.1f}",
                f"{summary['timings']['setup']:.1f} s",
                f"{step:.3f} s",
                f"{1e6 * step / summary['unknowns']:.2f} µs",
                f"{timing.megabytes:.0f} MB",
                f"{2**20 * timing.megabytes * summary['ranks'] / summary['unknowns']:.0f} B",
            ]
        )
    ratios = [["Ratio", "Time a step", "Range over the rounds", "Memory"]]
    pairs = [(f"{shape}, large", f"{shape}, small") for shape in ("square", "disk")]
    pairs += [(f"disk, {size}", f"square, {size}") for size in ("small", "large")]
    for above, below in pairs:
        if above in found and below in found:
            times = [step_seconds(r[above]) / step_seconds(r[below]) for r in rounds]
            ratios.append(
                [
                    f"{above} / {below}",
                    f"{median(times):.2f}",
                    f"{min(times):.2f} to {max(times):.2f}",
                    f"{found[above].megabytes / found[below].megabytes:.2f}",
                ]
            )
    return [rows, ratios]


def pattern_table() -> list[list[str]]:
    """Runs that go on until the pattern has formed, where the iterations are the most."""
    rows = [["To t = 30", "Unknowns", "Steps", "Iterations a solve", "A step and unknown"]]
    meshes = [("square", {"domain.cells": cells}) for cells in (15, 45, 135)]
    for shape, mesh in meshes + [("disk", disk(cells)) for cells in (40, 80, 160)]:
        timing = run("turing-square", _SPAN | mesh | {"time.end": 30, "solver.linear": "krylov"})
        summary = timing.summary
        rows.append(
            [
                shape,
                f"{summary['unknowns']:,}",
                str(summary["steps"]),
                f"{summary['linear_iterations'] / summary['linear_solves']:.1f}",
                f"{1e6 * step_seconds(timing) / summary['unknowns']:.2f} µs",
            ]
        )
    return rows


def compile_table() -> list[list[str]]:
    rows = [["Model", "Compiling, empty cache", "Files compiled for a changed parameter"]]
    for case, changed in (("turing-square", {"alpha": 0.7}), ("taxis-square", {"c": 9})):
        with tempfile.TemporaryDirectory() as cache:
            brief = {"time.end": 0.01, "time.save": []}
            cold = run(case, brief, XDG_CACHE_HOME=cache)
            compiled = len(list(Path(cache).rglob("*.so")))
            warm = run(case, brief | changed, XDG_CACHE_HOME=cache)
            added = len(list(Path(cache).rglob("*.so"))) - compiled
        rows.append([case, f"{cold.seconds - warm.seconds:.1f} s", str(added)])
    return rows


if __name__ == "__main__":
    chosen = [
        name
        for name in RUNS
        if any(word in name for word in sys.argv[1:] or ("small", "large")) or name == "cube"
    ]
    report("scaling", *size_tables(chosen), pattern_table(), compile_table())

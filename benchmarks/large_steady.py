"""Time and peak memory of a steady pattern with its stability: python benchmarks/large_steady.py [WORD...].

Each starts from the end of a run on a coarse mesh. A WORD picks the rows that it names; without
one, they are the two of 500,000 unknowns in 2D on one rank.
"""

import sys

import tomli_w
from timing import OUT, crossdiff, report, settings, timed

MODEL = {
    "model": "schnakenberg",
    "parameters": {"a": 0.1, "b": 0.9, "d1": 1, "d2": 20},
    "initial": {"u": "u_eq*(1 + 0.05*noise())", "v": "v_eq"},
    "time": {"end": 2000},
}
SHAPES = {
    "rectangle": {"shape": "rectangle", "size": [30, 26], "cells": 12, "degree": 4},
    "disk": {"shape": "disk", "radius": 15, "cells": 16, "degree": 3},
    "box": {"shape": "box", "size": [12, 11, 10], "cells": 8, "degree": 2},
}
# The shape, the fine mesh's cells, the linear solver and the ranks.
ROWS = {
    "rectangle": ("rectangle", 125, "auto", 1),
    "disk": ("disk", 192, "auto", 1),
    "rectangle, two ranks": ("rectangle", 125, "auto", 2),
    "rectangle, krylov": ("rectangle", 125, "krylov", 1),
    "box, small": ("box", 21, "auto", 1),
    "box": ("box", 31, "auto", 1),
    "box, two ranks": ("box", 31, "auto", 2),
}
_QUICK = ("rectangle", "disk")


def row(name: str) -> list[str]:
    shape, cells, linear, ranks = ROWS[name]
    case, coarse = OUT / f"large-{shape}.toml", OUT / f"large-{shape}"
    case.write_text(tomli_w.dumps(MODEL | {"domain": SHAPES[shape]}), "utf-8")
    plain = ("--overwrite", "--no-plots")
    timed(crossdiff("run", case, "--out", coarse, *plain))
    changes = settings({"domain.cells": cells, "solver.linear": linear})
    fine = ("steady", case, *changes, "--from", coarse, "--out", OUT / "large", *plain)
    timing = timed(crossdiff(*fine, ranks=ranks))
    found = timing.summary
    return [
        name,
        f"{found['unknowns']:,}",
        f"{next(real for real, _ in found['eigenvalues'] if real):.6g}",
        f"{timing.seconds:.0f} s",
        f"{ranks * timing.megabytes / 1024:.1f} GB",
    ]


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    names = [name for name in ROWS if any(word in name for word in sys.argv[1:])] or _QUICK
    header = ["Domain", "Unknowns", "Deciding eigenvalue", "Time", "Memory of all ranks, at most"]
    report("large-steady", [header, *map(row, names)])

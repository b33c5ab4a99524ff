"""Where the time of a short command goes: each row loads or does more than the one before.

The rows take turns, and the fastest round of each counts.
"""

import sys

from settings import LADDERS
from timing import HERE, OUT, crossdiff, report, timed
from work_precision import own_arguments

from crossdiff.runtime.launcher import LONE_PROCESS

_ROUNDS, _PROBLEM = 7, "turing-line"
_MODULES = {
    "NumPy": "numpy",
    "and SymPy": "sympy.tensor.tensor",  # which SymPy loads at its first sum
    "and MPI, PETSc and DOLFINx": "crossdiff.runtime.libraries",
    "and pydantic and click": "click, pydantic.fields, pydantic.main",
    "and crossdiff's modules": "crossdiff.cli.main, crossdiff.api.simulate",
}
_SCRIPTS = (
    (f"The whole SciPy script of {_PROBLEM}", _PROBLEM, "scipy"),
    ("The whole ETDRK4 script of turing-square", "turing-square", "spectral"),
)


def commands() -> dict[str, list[object]]:
    found, code = {}, "import gc, os; gc.disable()"
    for name, modules in _MODULES.items():
        code += f"; import {modules}"
        found[name] = [sys.executable, "-c", f"{code}; os._exit(0)"]
    own, out = LADDERS[_PROBLEM]["crossdiff"][0], OUT / "start-up"
    found[f"and the run of {_PROBLEM}"] = crossdiff(
        *own_arguments(_PROBLEM, own), "--out", out, "--overwrite", "--no-plots"
    )
    for name, problem, solver in _SCRIPTS:
        chosen = (f"{key}={value}" for key, value in LADDERS[problem][solver][0].items())
        found[name] = [sys.executable, HERE / f"peer_{solver}.py", problem, out, *chosen]
    return found


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    each, environment = commands(), LONE_PROCESS | {"PYDANTIC_DISABLE_PLUGINS": "__all__"}
    rounds = [[timed(c, **environment).seconds for c in each.values()] for _ in range(_ROUNDS)]
    rows = ([name, f"{min(times):.2f} s"] for name, *times in zip(each, *rounds, strict=True))
    report("start-up", [["Python with", "Time"], *rows])

"""What a step costs with a delay, a mean or a kernel, against the same model without.

The models take turns at every step, and for each step the fastest round counts. The growth of
time and memory with the nodes is measured in processes of their own.
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from timing import report, timed

from crossdiff import load_case
from crossdiff.discrete.initial.state import initial_state
from crossdiff.discrete.problem import prepare
from crossdiff.runtime.libraries import MPI
from crossdiff.stepping.error_control import starting_progress
from crossdiff.stepping.memory import Memory
from crossdiff.stepping.stepper import Stepper

_ROUNDS, _FIRST_STEPS, _STEPS = 2, 3, 3
_MODELS = {
    "Predator and prey": {
        "u": "0.1*laplace(u) + u*(1 - {}/4) - u*v/(1 + u)",
        "v": "0.1*laplace(v) + v*(u/(1 + u) - 0.5)",
    },
    "Fisher": {"u": "0.1*laplace(u) + u*(1 - {})"},
}
_KERNEL = "convolve(K, u)"
_TARGETS = {"u(t - 1)": "1.5", "mean(u)": "", _KERNEL: "3"}
_START = {"u": "1 + 0.3*cos(pi*x/2)*cos(pi*y/4) + 0.2*cos(pi*x/5)", "v": "1.5"}
_SQUARE = {"shape": "rectangle", "size": [20, 20], "degree": 4}
_DISK = {"shape": "disk", "radius": 10, "degree": 3}
_SIZES = {"Square": (_SQUARE, 39, 125), "Disk": (_DISK, 38, 120)}
_GROWTH_TARGET = 15


class Run:
    def __init__(self, model: str, term: str, domain: dict[str, Any], **tables: Any) -> None:
        tables |= {
            "equations": {name: text.format(term) for name, text in _MODELS[model].items()},
            "kernels": {"K": "heaviside(1 - distance)/pi"},
            "domain": domain,
            "initial": {name: _START[name] for name in _MODELS[model]},
            "time": {"end": 100},
        }
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "case.toml")).write_text(tomli_w.dumps(tables), "utf-8")
            self.problem = prepare(load_case(path), MPI.COMM_SELF)
        self.start = initial_state(self.problem).values

    def restart(self) -> None:
        system, start = self.problem.system, self.start
        self.memory = Memory(self.problem, None, start) if system.model.delays else None
        self.stepper = Stepper(system, system.vector(start), starting_progress(system, start, 100))
        for _ in range(_FIRST_STEPS):
            self.step()

    def step(self) -> float:
        started, stepper = time.process_time(), self.stepper
        stepper.advance(np.inf, lambda _: False)
        if self.memory:
            self.memory.add(stepper.progress.time, stepper.system.by_node(stepper.state))
        return time.process_time() - started


def fastest(runs: list[Run], rounds: int) -> Any:
    found = []
    for _ in range(rounds):
        for run in runs:
            run.restart()
        found.append([[run.step() for run in runs] for _ in range(_STEPS)])
    return np.min(found, axis=0).mean(axis=0)


def cost_rows(model: str, terms: list[str]) -> list[list[str]]:
    runs = [Run(model, term, _SQUARE | {"cells": 125}) for term in ("u", *terms)]
    plain, *others = fastest(runs, _ROUNDS)
    return [
        [model, f"`{term}`", f"{plain:.2f} s", f"{own:.2f} s", f"{own / plain:.2f}", _TARGETS[term]]
        for term, own in zip(terms, others, strict=True)
    ]


def one_size(shape: str, cells: int) -> None:
    """With the same kind of solver at both sizes."""
    run = Run("Fisher", _KERNEL, _SIZES[shape][0] | {"cells": cells}, solver={"linear": "krylov"})
    print(json.dumps([run.problem.system.space.nodes, fastest([run], 1)[0]]))


def growth_row(shape: str) -> list[str]:
    runs = [timed([sys.executable, __file__, shape, cells]) for cells in _SIZES[shape][1:]]
    nodes, seconds, megabytes = np.array([[*run.summary, run.megabytes] for run in runs]).T
    tenfold = 10 * nodes[0] / nodes[1]
    return [
        shape,
        " and ".join(f"{count:,.0f}" for count in nodes),
        " and ".join(f"{each:.3f} s" for each in seconds),
        " and ".join(f"{each:.0f} MB" for each in megabytes),
        *(f"{tenfold * large / small:.1f}" for small, large in (seconds, megabytes)),
        str(_GROWTH_TARGET),
    ]


if __name__ == "__main__" and sys.argv[1:]:
    one_size(sys.argv[1], int(sys.argv[2]))
elif __name__ == "__main__":
    report(
        "inputs",
        [
            ["Model, on 251,001 nodes", "Term", "Without", "With", "Ratio", "Target"],
            *cost_rows("Predator and prey", list(_TARGETS)),
            *cost_rows("Fisher", [_KERNEL]),
        ],
        [
            ["Domain", "Nodes", "A step", "Memory", "Time, tenfold", "Memory, tenfold", "Target"],
            *map(growth_row, _SIZES),
        ],
    )

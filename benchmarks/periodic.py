"""What a step costs on a periodic square, against a closed one.

The initial modes fit both, so that both take the same steps to the same pattern. The two take
turns at every step, and for each step the fastest round counts.
"""

import time

import numpy as np
from timing import report

from crossdiff import load_case
from crossdiff.discrete.initial.state import initial_state
from crossdiff.discrete.problem import prepare
from crossdiff.runtime.libraries import MPI
from crossdiff.stepping.error_control import starting_progress
from crossdiff.stepping.stepper import Stepper

_CELLS, _ROUNDS, _STEPS = (15, 60), 3, 40
_START = "0.025*(1 + 0.05*(cos(x/8)*cos(y/4) + 0.8*cos(3*x/8)*cos(y/8) - 0.6*cos(x/4)*cos(3*y/8)))"
_TARGET = 1.3


def stepper(cells: int, periodic: bool) -> Stepper:
    settings = {"domain.cells": cells, "domain.periodic": periodic, "initial.u": _START}
    problem = prepare(case := load_case("turing-square", settings), MPI.COMM_SELF)
    system, values = problem.system, initial_state(problem).values
    return Stepper(system, system.vector(values), starting_progress(system, values, case.time.end))


def one_step(run: Stepper) -> float:
    started = time.perf_counter()
    run.advance(np.inf, lambda _: False)
    return time.perf_counter() - started


def row(cells: int) -> list[str]:
    rounds = []
    for _ in range(_ROUNDS):
        runs = stepper(cells, False), stepper(cells, True)
        rounds.append([[one_step(run) for run in runs] for _ in range(_STEPS)])
    closed, periodic = np.min(rounds, axis=0).mean(axis=0)
    return [
        f"{cells} × {cells}",
        f"{runs[1].system.unknowns:,}",
        " and ".join(f"{run.progress.time:.3g}" for run in runs),
        f"{1000 * closed:.2f} ms",
        f"{1000 * periodic:.2f} ms",
        f"{periodic / closed:.2f}",
        str(_TARGET),
    ]


if __name__ == "__main__":
    header = ["Cells", "Unknowns", "Time reached", "Closed", "Periodic", "Ratio", "Target"]
    report("periodic", [header, *map(row, _CELLS)])

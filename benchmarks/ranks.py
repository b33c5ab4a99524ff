"""Two ranks against one, step by step: mpirun -n 2 python benchmarks/ranks.py [SHAPE...].

One case is stepped by both ranks together, by each alone, and by both as two separate copies at
once. These take turns at every step, so that all meet the same drift of the machine.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from scaling import RUNS
from timing import report

from crossdiff import load_case
from crossdiff.discrete.initial.state import initial_state
from crossdiff.discrete.problem import prepare
from crossdiff.runtime.libraries import MPI
from crossdiff.runtime.ranks import rest_until_all_arrive
from crossdiff.stepping.error_control import starting_progress
from crossdiff.stepping.stepper import Stepper

WORLD = MPI.COMM_WORLD
_TAXIS_CUBE = {
    "domain": {"shape": "box", "size": [10] * 3, "cells": 21, "degree": 3},
    "initial.u": "1 + 0.05*(cos(3*pi*x/10)*cos(pi*y/10) + cos(pi*y/5)*cos(pi*z/5))",
}
MESHES = {
    "square": ("turing-square", RUNS["square, middle"][0]),
    "cube": ("turing-square", RUNS["cube"][0]),
    "disk": ("turing-square", RUNS["disk, middle"][0]),
    "taxis-square": ("taxis-square", {"domain.cells": 125, "domain.degree": 4}),
    "taxis-cube": ("taxis-square", _TAXIS_CUBE),
}
# The runs go on until the pattern has formed, or one rank has stepped for this many seconds.
_END, _SECONDS = 30.0, 8.0


def stepper(shape: str, comm: Any) -> Stepper:
    problem = prepare(load_case(*MESHES[shape]), comm)
    system, values = problem.system, initial_state(problem).values
    return Stepper(system, system.vector(values), starting_progress(system, values, _END))


def one_step(run: Stepper | None) -> float:
    """The seconds until the last rank has ended. A rank without a run leaves its core idle."""
    WORLD.Barrier()
    started = time.perf_counter()
    if run:
        run.advance(np.inf, lambda _: False)
    seconds = time.perf_counter() - started
    rest_until_all_arrive(WORLD)
    return float(WORLD.allreduce(seconds, MPI.MAX))


def stolen_seconds() -> float:
    """How long a virtual machine's cores have been taken from it, in all."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def row(shape: str) -> list[str]:
    shared, alone, twin = (stepper(shape, comm) for comm in (WORLD, MPI.COMM_SELF, MPI.COMM_SELF))
    times: list[tuple[float, float, float]] = []
    started, stolen = time.perf_counter(), stolen_seconds()
    while shared.progress.time < _END and sum(step[0] for step in times) < _SECONDS:
        first = one_step(alone if WORLD.rank == 0 else None)
        both = one_step(shared)
        second = one_step(alone if WORLD.rank == 1 else None)
        times.append(((first + second) / 2, both, one_step(twin)))
    one, two, copies = np.transpose(times)
    low, high = np.percentile(one / two, [25, 75])
    return [
        shape,
        f"{shared.system.unknowns:,}",
        str(len(times)),
        f"{one.mean():.3f} s",
        f"{two.mean():.3f} s",
        f"{one.sum() / two.sum():.2f}",
        f"{low:.2f} to {high:.2f}",
        f"{2 * one.sum() / copies.sum():.2f}",
        f"{(stolen_seconds() - stolen) / (time.perf_counter() - started) / 2:.1%}",
    ]


if __name__ == "__main__":
    if WORLD.size != 2:
        raise SystemExit("Run this on two ranks.")
    header = [
        "Mesh",
        "Unknowns",
        "Steps",
        "One rank",
        "Two ranks",
        "Ratio",
        "Quartiles",
        "Two copies",
        "Stolen",
    ]
    rows = [row(shape) for shape in sys.argv[1:] or MESHES]
    if WORLD.rank == 0:
        report("ranks", [header, *rows])

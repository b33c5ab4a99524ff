"""Two ODEs against SciPy's LSODA, by the time of the solve alone.

The error is the largest relative one of any species at three times. Each solver has the loosest
power of ten as its tolerance that meets the accuracy rule. In a second row crossdiff has its
default, and LSODA must be as accurate. The two take turns, and the fastest round counts.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from timing import report

import crossdiff

ACCURACY, _END, _ROUNDS = 1e-5, 5000, 5
_TOLERANCES = 10.0 ** -np.arange(2, 14)


@dataclass(frozen=True)
class Ode:
    equations: dict[str, str]
    rates: Callable[[float, Any], list[float]]
    start: list[float]
    times: list[float]


def _food_chain(t: float, state: Any) -> list[float]:
    x, y, z = state
    first, second = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
    return [x * (1 - x) - first, first - second - 0.4 * y, second - 0.01 * z]


def _relaxation(t: float, state: Any) -> list[float]:
    u, v = state
    return [1000 * (u - 3 - (u - 3) ** 3 / 3 - (v - 3)), (u - 3) / 1000]


ODES = {
    # It is chaotic, so its error is taken early.
    "Food chain": Ode(
        {
            "x": "x*(1 - x) - 5*x*y/(1 + 3*x)",
            "y": "5*x*y/(1 + 3*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
            "z": "0.1*y*z/(1 + 2*y) - 0.01*z",
        },
        _food_chain,
        [0.8, 0.2, 8],
        [100, 300, 500],
    ),
    "Relaxation": Ode(
        {"u": "1000*((u - 3) - (u - 3)^3/3 - (v - 3))", "v": "(u - 3)/1000"},
        _relaxation,
        [5, 3],
        [1000, 3000, 4500],
    ),
}


def ours(ode: Ode, tolerance: float | None) -> tuple[Any, float]:
    times = {"end": _END, "save": ode.times} | ({"tolerance": tolerance} if tolerance else {})
    initial = dict(zip(ode.equations, ode.start, strict=True))
    case = {"equations": ode.equations, "initial": initial, "time": times}
    result = crossdiff.simulate(case, plots=False)
    rows = np.isin(result.series["t"], ode.times)
    values = [result.series[f"{name}_max"][rows] for name in ode.equations]
    return np.array(values), result.summary["timings"]["solve"]


def theirs(ode: Ode, tolerance: float, method: str = "LSODA") -> tuple[Any, float]:
    started = time.perf_counter()
    found = solve_ivp(
        ode.rates, (0, _END), ode.start, method, ode.times, rtol=tolerance, atol=1e-3 * tolerance
    )
    return found.y, time.perf_counter() - started


def rows(name: str, ode: Ode) -> list[list[str]]:
    exact = theirs(ode, 1e-12, "Radau")[0]

    def error(solve: Callable[..., Any], tolerance: float | None) -> float:
        return float(np.abs(solve(ode, tolerance)[0] / exact - 1).max())

    def loosest(solve: Callable[..., Any], wanted: float) -> float:
        return float(next((t for t in _TOLERANCES if error(solve, t) <= wanted), _TOLERANCES[-1]))

    found = []
    for own, wanted in ((loosest(ours, ACCURACY), ACCURACY), (None, error(ours, None))):
        pair = (ours, own), (theirs, loosest(theirs, wanted))
        rounds = [[solve(ode, each)[1] for solve, each in pair] for _ in range(_ROUNDS)]
        seconds, cells = np.min(rounds, axis=0), [name]
        for (solve, each), spent in zip(pair, seconds, strict=True):
            cells += [
                f"{each:g}" if each else "default",
                f"{error(solve, each):.0e}",
                f"{1e3 * spent:.0f} ms",
            ]
        found.append([*cells, f"{seconds[1] / seconds[0]:.2f}"])
    return found


if __name__ == "__main__":
    header = [
        "ODE",
        "crossdiff's tolerance",
        "Error",
        "Solve",
        "LSODA's",
        "Error",
        "Solve",
        "Ratio",
    ]
    report("odes", [header, *(row for entry in ODES.items() for row in rows(*entry))])

"""The cost of an orbit with its multipliers at 20,000 unknowns, in simulated periods; and of diagrams."""

import tomli_w
from timing import OUT, crossdiff, report, settings, timed

_BRUSSELATOR = {
    "equations": {
        "u": "0.008/l^2*laplace(u) + 2 - 6.45*u + u^2*v",
        "v": "0.004/l^2*laplace(v) + 5.45*u - u^2*v",
    },
    "parameters": {"l": 0.95},
    "boundary": {"all": {"u": {"value": 2}, "v": {"value": 2.725}}},
}
_SQUARE = {"shape": "rectangle", "size": [1, 1.1], "cells": 25, "degree": 4}
_IN_2D = {"domain": _SQUARE, "initial": {"u": "2 + 0.5*sin(pi*x)*sin(pi*y/1.1)", "v": 2.725}}
_ON_A_LINE = {"domain": {"shape": "interval", "size": 1}, "initial": {"u": 2, "v": 2.725}}
_WRITE = ("--out", OUT / "orbit", "--overwrite", "--no-plots")
_RUN = ("--out", OUT / "along-the-orbit", *_WRITE[2:])
_PERIODS = 20


def _case(name: str, tables: dict[str, object]) -> object:
    OUT.mkdir(parents=True, exist_ok=True)
    (path := OUT / f"{name}.toml").write_text(tomli_w.dumps(_BRUSSELATOR | tables))
    return path


def orbit_table() -> list[list[str]]:
    """A period is the difference of two runs along the orbit. The orbit is a whole process."""
    rows = [
        ["Case", "Unknowns", "A simulated period", "Orbit, 6 multipliers", "In periods", "Memory"]
    ]
    uniform = settings({"d2": 0.5, "domain": _SQUARE | {"size": [3.1, 2.2]}})
    for name, case in {
        "Brusselator on a rectangle, stable": (_case("brusselator-2d", _IN_2D),),
        "Wang & Ma on a rectangle, unstable": ("wang-ma-2024/orbits", *uniform),
    }.items():
        orbit = timed(crossdiff("orbit", *case, *_WRITE))
        ends = (periods * orbit.summary["period"] for periods in (1, 1 + _PERIODS))
        short, long = (
            timed(
                crossdiff(
                    "run",
                    *case,
                    "--from",
                    OUT / "orbit",
                    *settings({"time": {"end": end, "every": end}}),
                    *_RUN,
                )
            ).seconds
            for end in ends
        )
        period = (long - short) / _PERIODS
        times = f"{period:.2f} s", f"{orbit.seconds:.1f} s", f"{orbit.seconds / period:.0f}"
        rows.append([name, f"{orbit.summary['unknowns']:,}", *times, f"{orbit.megabytes:.0f} MB"])
    return rows


def diagram_table() -> list[list[str]]:
    rows = [["Diagram", "Unknowns", "Orbits with stability", "Their special points", "Time"]]
    for name, (case, parameter, *ends) in {
        "Brusselator, l from 0.3 to 1.9": (_case("brusselator", _ON_A_LINE), "l", 0.3, 1.9),
        "Wang & Ma, d2 from 0.05 to 0.6": ("wang-ma-2024/orbits", "d2", 0.05, 0.6),
    }.items():
        timing = timed(
            crossdiff(
                "continue", case, "--parameter", parameter, "--range", *ends, "--orbits", *_WRITE
            )
        )
        diagram = timing.summary
        orbits = sum(len(b["points"]) for b in diagram["branches"] if b["kind"] == "orbit")
        special = sum(point["period"] is not None for point in diagram["points"])
        rows.append(
            [name, f"{diagram['unknowns']:,}", str(orbits), str(special), f"{timing.seconds:.0f} s"]
        )
    return rows


if __name__ == "__main__":
    report("orbits", orbit_table(), diagram_table())

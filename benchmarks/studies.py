"""Whole-process times of the analysis and continuation commands, figures included."""

import math
import subprocess
import sys
import tempfile

from timing import HERE, OUT, Timing, crossdiff, report, settings, timed

# By paper: a case, the scan's parameter and range, and the change that gives it an orbit.
PAPERS = {
    "farshid-jalilian-2022/example-4-1": ("d", 0.8, 2, {"d": 1.18}),
    "li-wang-2023/case-2": ("p", 0.05, 0.08, {}),
    "ma-meng-2022/figure-04-b005": ("eta", 0.01, 0.8, {}),
    "wang-ma-2024/example-3-5-figure-5": ("c", 0.5, 2, {}),
    "xu-fu-2019/example-2": ("d2", 0.2, 1.5, {"delta": 0.02}),
}
_SQUARE = {"domain.size": [12, 12], "domain.cells": 25, "domain.degree": 4, "alpha": 9.7}
DIAGRAMS = {
    "Xu & Fu, d2 from 0.2 to 1.5": (
        "xu-fu-2019/branches",
        "--parameter",
        "d2",
        "--range",
        0.2,
        1.5,
    ),
    "Farshid & Jalilian on a square of side 12, alpha from 8 to 10": (
        *("example-4-1", *settings(_SQUARE), "--parameter", "alpha", "--range", 8, 10),
        *("--max-step", 0.026),
    ),
}
EARLIER, _ROUNDS, _SECONDS, _SAME = "c02b1bb", 3, 30.0, 1e-5
_WRITE = ("--out", OUT / "studies")


def analysis_table() -> list[list[str]]:
    rows = [["Case", "analyze", "scan", "floquet"]]
    for case, (name, low, high, changes) in PAPERS.items():
        commands = (
            ("analyze", case),
            ("scan", case, "--parameter", name, "--range", low, high),
            ("floquet", case, *settings(changes)),
        )
        rows.append(
            [
                case,
                *(
                    f"{min(timed(crossdiff(*c, *_WRITE)).seconds for _ in range(3)):.1f} s"
                    for c in commands
                ),
            ]
        )
    return rows


def diagram_row(name: str, arguments: tuple[object, ...], earlier: str) -> list[str]:
    """The two commits take turns, and the fastest round of each counts."""
    command = crossdiff("continue", *arguments, "--out", OUT / "branches", "--overwrite")
    sources = f"{earlier}/fem", str(HERE.parent / "fem")
    small = ["domain.cells=8" if word == "domain.cells=25" else word for word in command]
    for source in sources:  # a small diagram fills the caches
        timed([*small, "--depth", 0], PYTHONPATH=source)
    rounds: list[list[Timing]] = []
    while len(rounds) < _ROUNDS and sum(then.seconds for then, _ in rounds) < _SECONDS:
        rounds.append([timed(command, PYTHONPATH=source) for source in sources])
    then, now = (min(side, key=lambda timing: timing.seconds) for side in zip(*rounds, strict=True))
    before, points = (
        [point for branch in timing.summary["branches"] for point in branch["points"]]
        for timing in (then, now)
    )
    is_same = len(before) == len(points) and all(
        math.isclose(a["value"], b["value"], rel_tol=_SAME)
        and (a["kind"] == b["kind"] if a["kind"] else a["unstable"] == b["unstable"])
        for a, b in zip(before, points, strict=True)
    )
    return [
        name,
        f"{now.summary['unknowns']:,}",
        str(sum(not point["kind"] for point in points)),
        str(len(now.summary["points"])),
        f"{now.seconds:.1f} s",
        f"{then.seconds:.1f} s",
        f"{then.seconds / now.seconds:.1f}",
        "yes" if is_same else "no",
    ]


def continuation_table() -> list[list[str]]:
    header = ["Diagram", "Unknowns", "Points with stability", "Special points located", "Time"]
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", EARLIER], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, HERE.parent / "fem"])
        rows = [diagram_row(name, arguments, folder) for name, arguments in DIAGRAMS.items()]
    return [[*header, f"At {EARLIER}", "Times faster", "Same points and counts"], *rows]


if __name__ == "__main__":
    report("studies", analysis_table(), continuation_table())

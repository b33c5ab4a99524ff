"""Whole-process times of the analysis and continuation commands, figures included."""

import math
import subprocess
import sys
import tempfile
from statistics import fmean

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
    """The earlier commit is stopped every few seconds for a run of this one. The means count."""
    command = crossdiff("continue", *arguments, "--overwrite")
    sources = f"{earlier}/fem", str(HERE.parent / "fem")
    small = ["domain.cells=8" if word == "domain.cells=25" else word for word in command]
    for source in sources:  # a small diagram fills the caches
        timed([*small, "--depth", 0, "--out", OUT / "branches"], PYTHONPATH=source)
    theirs: list[Timing] = []
    ours: list[Timing] = []

    def run_ours() -> None:
        ours.append(timed([*command, "--out", OUT / "branches"], PYTHONPATH=sources[1]))

    while len(theirs) < _ROUNDS and sum(timing.seconds for timing in theirs) < _SECONDS:
        earlier_run = [*command, "--out", OUT / "earlier-branches"]
        theirs.append(timed(earlier_run, run_ours, PYTHONPATH=sources[0]))
        run_ours()
    then, now = (fmean(timing.seconds for timing in side) for side in (theirs, ours))
    before, summary = theirs[0].summary, ours[0].summary
    is_same = len(before["points"]) == len(summary["points"]) and all(
        math.isclose(a["value"], b["value"], rel_tol=_SAME) and a["kind"] == b["kind"]
        for a, b in zip(before["points"], summary["points"], strict=True)
    )
    points = [point for branch in summary["branches"] for point in branch["points"]]
    return [
        name,
        f"{summary['unknowns']:,}",
        str(sum(not point["kind"] for point in points)),
        str(len(summary["points"])),
        f"{now:.1f} s",
        f"{then:.1f} s",
        f"{then / now:.1f}",
        "yes" if is_same else "no",
    ]


def continuation_table() -> list[list[str]]:
    header = ["Diagram", "Unknowns", "Points with stability", "Special points located", "Time"]
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", EARLIER], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, HERE.parent / "fem"])
        rows = [diagram_row(name, arguments, folder) for name, arguments in DIAGRAMS.items()]
    return [[*header, f"At {EARLIER}", "Times faster", "Same special points"], *rows]


if __name__ == "__main__":
    report("studies", analysis_table(), continuation_table())

"""Whole-process times of the analysis and continuation commands, figures included."""

from timing import OUT, crossdiff, report, settings, timed

# By paper: a case, the scan's parameter and range, and the change that gives it an orbit.
PAPERS = {
    "farshid-jalilian-2022/example-4-1": ("d", 0.8, 2, {"d": 1.18}),
    "li-wang-2023/case-2": ("p", 0.05, 0.08, {}),
    "ma-meng-2022/figure-04-b005": ("eta", 0.01, 0.8, {}),
    "wang-ma-2024/example-3-5-figure-5": ("c", 0.5, 2, {}),
    "xu-fu-2019/example-2": ("d2", 0.2, 1.5, {"delta": 0.02}),
}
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


def continuation_table() -> list[list[str]]:
    square = {"domain.size": [12, 12], "domain.cells": 25, "domain.degree": 4, "alpha": 9.7}
    diagrams = {
        "Xu & Fu, d2 from 0.2 to 1.5": (
            "xu-fu-2019/branches",
            "--parameter",
            "d2",
            "--range",
            0.2,
            1.5,
        ),
        "Farshid & Jalilian on a square of side 12, alpha from 8 to 10": (
            *("example-4-1", *settings(square), "--parameter", "alpha", "--range", 8, 10),
            *("--max-step", 0.026),
        ),
    }
    rows = [["Diagram", "Unknowns", "Points with stability", "Special points located", "Time"]]
    for name, arguments in diagrams.items():
        timing = timed(crossdiff("continue", *arguments, "--out", OUT / "branches", "--overwrite"))
        diagram = timing.summary
        steps = sum(
            not point["kind"] for branch in diagram["branches"] for point in branch["points"]
        )
        rows.append(
            [
                name,
                f"{diagram['unknowns']:,}",
                str(steps),
                str(len(diagram["points"])),
                f"{timing.seconds:.1f} s",
            ]
        )
    return rows


if __name__ == "__main__":
    report("studies", analysis_table(), continuation_table())

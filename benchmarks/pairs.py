"""Ratios between rows of work_precision.py that do not take turns there. The means count."""

from statistics import fmean

from settings import LADDERS
from timing import OUT, report
from work_precision import ACCURACY, FIGURES, NAMES, Row, measure

type Entrant = tuple[str, str]
"""A problem and a solver."""

# The slower, the faster, what is compared, and how often the slower runs.
PAIRS: list[tuple[Entrant, Entrant, str, int]] = [
    (("turing-square", "scipy"), ("turing-square", FIGURES), "whole", 4),
    (("turing-triangles", "crossdiff"), ("turing-square", "crossdiff"), "solve", 15),
    (("taxis-square", "crossdiff"), ("taxis-square", "spectral"), "solve", 15),
]
_PARTS = {"whole": "Whole process", "solve": "Solve"}


def pair_row(slower: Entrant, faster: Entrant, part: str, repeats: int) -> list[str]:
    sides: tuple[list[Row], list[Row]] = [], []

    def run_faster() -> None:
        sides[1].append(measure(*faster, LADDERS[faster[0]][faster[1]][0]))

    for problem, solver in (slower, faster):
        if solver in ("crossdiff", FIGURES):  # fills its cache
            measure(problem, solver, LADDERS[problem][solver][0])
    for _ in range(repeats):
        sides[0].append(measure(*slower, LADDERS[slower[0]][slower[1]][0], run_faster))
        run_faster()
    assert all(row.error <= ACCURACY for side in sides for row in side)
    means = [fmean(getattr(row, part) for row in rows) for rows in sides]
    return [
        *(f"{problem}, {NAMES[solver]}" for problem, solver in (slower, faster)),
        _PARTS[part],
        *(f"{seconds:.2f} s" for seconds in means),
        f"{means[0] / means[1]:.3g}",
    ]


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    header = ["Slower", "Faster", "Of", "Slower's", "Faster's", "Ratio"]
    report("pairs", [header, *(pair_row(*pair) for pair in PAIRS)])

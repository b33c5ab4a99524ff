"""This checkout against an earlier commit: python benchmarks/against_commit.py COMMIT [WORD...].

The two take turns at each command, with warm caches, and the fastest round of each counts: a shared
processor flips between two speeds, and so would a median. A WORD picks the commands that it names.
On the benchmark problems each has its own settings, which meet the same accuracy rule.
"""

import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from scaling import RUNS
from timing import HERE, OUT, crossdiff, report, settings, timed
from work_precision import own_arguments

_ROUNDS, _SECONDS = 7, 30.0
_WRITE = ("--out", OUT / "against", "--overwrite")


def commands(tree: str) -> Iterator[tuple[str, list[object]]]:
    for problem, ladders in runpy.run_path(f"{tree}/benchmarks/settings.py")["LADDERS"].items():
        arguments = own_arguments(problem, ladders["crossdiff"][0])
        yield problem, crossdiff(*arguments, *_WRITE, "--no-plots")
    square = ("run", "turing-square", *_WRITE, "--no-plots")
    yield "turing-square, two ranks", crossdiff(*square, ranks=2)
    for name in ("square, middle, 2 ranks", "cube, 2 ranks", "disk, small"):
        changes, ranks = RUNS[name]
        yield name, crossdiff(*square, *settings(changes | {"time": {"end": 2}}), ranks=ranks)
    case = ("li-wang-2023/case-2", "--out", OUT / "against-analysis")
    yield "analyze", crossdiff("analyze", *case)
    yield "scan", crossdiff("scan", *case, "--parameter", "p", "--range", 0.05, 0.08)
    yield "floquet", crossdiff("floquet", *case)
    over = ("--parameter", "d2", "--range", 0.2, 1.5)
    yield "continue", crossdiff("continue", "xu-fu-2019/branches", *over, *_WRITE)


def row(name: str, pair: tuple[list[object], list[object]], earlier: str) -> list[str]:
    sources = (f"{earlier}/fem", str(HERE.parent / "fem"))
    rounds: list[list[list[float]]] = []
    while len(rounds) <= _ROUNDS and (len(rounds) < 4 or len(rounds) * rounds[-1][0][0] < _SECONDS):
        timings = [timed(c, PYTHONPATH=source) for c, source in zip(pair, sources, strict=True)]
        rounds.append([[t.seconds, t.summary.get("timings", {}).get("solve", 0)] for t in timings])
    cells = [name]
    for part in (0, 1):  # the first round has filled the caches
        then, now = (min(both[side][part] for both in rounds[1:]) for side in (0, 1))
        cells += [f"{then:.2f} s", f"{now / then:.2f}"] if then else ["", ""]
    return cells


if __name__ == "__main__":
    commit, *words = sys.argv[1:]
    OUT.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        tree = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=tree, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, HERE.parent / "fem"])
        present = dict(commands(str(HERE.parent)))
        rows = [
            row(name, (then, present[name]), folder)
            for name, then in commands(folder)
            if not words or any(word in name for word in words)
        ]
    header = ["Command", f"Whole process at {commit}", "Ratio", f"Solve at {commit}", "Ratio"]
    report("against-commit", [header, *rows])

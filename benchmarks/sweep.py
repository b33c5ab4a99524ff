"""A sweep's time over the sum of its points' solves.

The sweep is the whole command without figures, on one core, with a warm cache. A point's solve is
`timings.solve` of its summary: the time stepping, without set-up and output. One sweep varies a
diffusivity, which leaves the equilibria as they are, and one a rate of the kinetics.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RANGES = {"mu": (90, 110), "r": (3.8, 4.2)}


def timed_sweep(name: str, points: int) -> tuple[float, dict[str, float]]:
    """The command's seconds, and those of its points by part."""
    low, high = RANGES[name]
    with tempfile.TemporaryDirectory() as scratch:
        out, vary = Path(scratch, "sweep"), f"{name}={low}:{high}:{points}"
        words = ["sweep", "turing-line", "--vary", vary, "--out", str(out), "--no-plots"]
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "crossdiff", *words], check=True, capture_output=True)
        seconds = time.perf_counter() - started
        summaries = [json.loads(path.read_text()) for path in out.glob("points/*/summary.json")]
    assert [summary["status"] for summary in summaries] == ["completed"] * points
    parts = ("solve", "setup", "output")
    return seconds, {part: sum(s["timings"][part] for s in summaries) for part in parts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=200)
    points = parser.parse_args().points
    timed_sweep("mu", 2)
    print("| Varied | Points | Sweep (s) | Solves (s) | Ratio | Set-up (s) | Output (s) |")
    print("|---|---|---|---|---|---|---|")
    for name in RANGES:
        seconds, parts = timed_sweep(name, points)
        solve, setup, output = parts.values()
        print(
            f"| {name} | {points} | {seconds:.1f} | {solve:.1f} | {seconds / solve:.2f} "
            f"| {setup:.1f} | {output:.1f} |"
        )


if __name__ == "__main__":
    main()

"""Runs a command as a process of its own, and measures it."""

import json
import os
import platform
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
OUT = HERE.parent / "runs" / "bench"
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
_SLICE = 12.0
# A child's peak memory starts from its parent's, so a small process is put in between.
_STOPWATCH = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.call(sys.argv[1:])
seconds = time.perf_counter() - started
print("", seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float
    output: str

    @property
    def summary(self) -> Any:
        return json.loads(self.output)


def timed(
    command: Sequence[object], in_pauses: Callable[[], None] | None = None, **environment: str
) -> Timing:
    """The wall time, and the peak memory of the largest process.

    With `in_pauses`, the process is stopped every few seconds for that call, which is not counted.
    """
    words, paused = [sys.executable, "-S", "-c", _STOPWATCH, *map(str, command)], 0.0
    with subprocess.Popen(
        words,
        env=os.environ | _ONE_THREAD | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0 if in_pauses else None,
    ) as process:
        while True:
            try:
                output, errors = process.communicate(timeout=_SLICE if in_pauses else None)
                break
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGSTOP)
                started = time.perf_counter()
                try:
                    in_pauses()
                finally:
                    paused += time.perf_counter() - started
                    os.killpg(process.pid, signal.SIGCONT)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors}")
    seconds, kilobytes = map(float, errors.split()[-2:])
    return Timing(seconds - paused, kilobytes / 1024, output)


def crossdiff(*arguments: object, ranks: int = 1) -> list[object]:
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", ranks] if ranks > 1 else []
    return [*launcher, sys.executable, "-m", "crossdiff", *arguments, "--json"]


def settings(values: dict[str, Any]) -> list[str]:
    """--set options; a table replaces the case's own."""
    words = []
    for key, value in values.items():
        if isinstance(value, dict):
            words += [
                "--set",
                f"{key}={{}}",
                *settings({f"{key}.{k}": v for k, v in value.items()}),
            ]
        else:
            words += ["--set", f"{key}={json.dumps(value)}"]
    return words


def report(name: str, *tables: list[list[str]]) -> None:
    """Print Markdown tables, whose first rows are their headers, and keep them in runs/bench."""
    cpu = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line]
    machine = f"{cpu[0].partition(': ')[2] if cpu else platform.machine()}, {os.cpu_count()} cores"
    parts = [f"{machine}, Python {platform.python_version()}"]
    for header, *rows in tables:
        parts.append(
            "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
        )
    OUT.mkdir(parents=True, exist_ok=True)
    (OUT / f"{name}.md").write_text(text := "\n\n".join(parts) + "\n")
    print(text)

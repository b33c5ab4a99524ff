"""Time to an accurate answer, against the peers: python benchmarks/work_precision.py [PROBLEM...].

To try other settings of one solver: work_precision.py PROBLEM SOLVER NAME=VALUE...
"""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any

import meshio
import numpy as np
from matplotlib.figure import Figure
from problems import PROBLEMS
from scipy.spatial import Delaunay
from settings import LADDERS, REFERENCES
from timing import HERE, OUT, crossdiff, report, settings, timed

from crossdiff import load_case, open_result
from crossdiff.figures.style import colour, save_figure

ACCURACY = 2e-3
NAMES = {
    "crossdiff": "crossdiff",
    "figures": "crossdiff, with figures",
    "spectral": "ETDRK4",
    "scipy": "SciPy BDF",
    "pypde": "py-pde",
    "dolfinx": "DOLFINx script",
}
_KEYS = {
    "n": "domain.cells",
    "degree": "domain.degree",
    "rtol": "time.tolerance",
    "mesh": "domain.mesh",
}
# The mesh file of the run with default settings has this many edges along a side.
_COARSE = 34
# The same run with its figures, as a solver of its own.
FIGURES = "figures"
# A peer is repeated until it has had this many seconds, or this many runs.
_SECONDS, _REPEATS = 15.0, 5


@dataclass(frozen=True)
class Row:
    solver: str
    settings: dict[str, Any]
    error: float
    whole: float
    solve: float
    megabytes: float
    beside: "Row | None" = None
    """For a peer, crossdiff as it ran in the same stretch of time."""


@cache
def triangles(n: int) -> Path:
    """An unstructured mesh of the square, with n edges along each side."""
    side, generator = np.arange(n) / n, np.random.default_rng(0)
    edge = np.concatenate([side, 1 + 1j * side, 1 + 1j - side, 1j - 1j * side])
    rows = round(n / np.sqrt(0.75))
    i, j = np.mgrid[: n + 1, 1:rows].reshape(2, -1)
    inner = (i + j % 2 / 2) / n + 1j * j / rows
    inner = inner[np.abs(inner.real - 0.5) < 0.5 - 0.4 / n]
    inner += generator.uniform(-0.15, 0.15, (len(inner), 2)) @ [1, 1j] / n
    plane = np.append(edge, inner) * PROBLEMS["turing-square"].length
    points = np.column_stack([plane.real, plane.imag, 0 * plane.real])
    meshio.write(
        path := OUT / f"triangles-{n}.vtu",
        meshio.Mesh(points, [("triangle", Delaunay(points[:, :2]).simplices)]),
    )
    return path


def _with_mesh(problem: str, chosen: dict[str, Any]) -> dict[str, Any]:
    if problem != "turing-triangles":
        return chosen
    return {k: v for k, v in chosen.items() if k != "n"} | {"mesh": str(triangles(chosen["n"]))}


def _default_arguments(problem: str, times: dict[str, Any] | None = None) -> list[str]:
    """The case without its cells, degree and tolerance."""
    tables = load_case(name := problem.replace("triangles", "square")).document
    domain = {k: v for k, v in tables["domain"].items() if k not in ("cells", "degree")}
    domain = domain if name == problem else {"mesh": str(triangles(_COARSE))}
    times = times or {k: v for k, v in tables["time"].items() if k != "tolerance"}
    return ["run", name, *settings({"domain": domain, "time": times})]


def own_arguments(problem: str, chosen: dict[str, Any]) -> list[str]:
    if not chosen:
        return _default_arguments(problem)
    changes = {_KEYS[key]: value for key, value in _with_mesh(problem, chosen).items()}
    reset = ["--set", "domain={}"] if "domain.mesh" in changes else []
    return ["run", problem.replace("triangles", "square"), *reset, *settings(changes)]


def solve(
    problem: str, solver: str, chosen: dict[str, Any], in_pauses: Callable[[], None] | None = None
) -> tuple[Any, float, float, float]:
    """The samples of u, the seconds of the whole process and of the solve, and the memory."""
    out = OUT / f"{problem}-{solver}"
    if is_ours := solver in ("crossdiff", FIGURES):
        plots = "--plots" if solver == FIGURES else "--no-plots"
        command = crossdiff(*own_arguments(problem, chosen), "--out", out, "--overwrite", plots)
    else:
        python = (
            os.environ.get("PYPDE_PYTHON", sys.executable) if solver == "pypde" else sys.executable
        )
        command = [
            python,
            HERE / f"peer_{solver}.py",
            problem,
            out,
            *(
                f"{k}={v}"
                for k, v in (
                    chosen if solver == "spectral" else _with_mesh(problem, chosen)
                ).items()
            ),
        ]
    if solver == "dolfinx":  # fills its cache of compiled forms
        timed([*command, "step=1000", "rtol=0.999"])
    timing = timed(command, in_pauses)
    if not is_ours:
        with np.load(out.with_suffix(".npz")) as file:
            return file["u"], timing.seconds, float(file["seconds"]), timing.megabytes
    result, definition = open_result(out), PROBLEMS[problem]
    samples = [result.sample(definition.points(), time)["u"] for time in definition.times]
    return samples, timing.seconds, timing.summary["timings"]["solve"], timing.megabytes


@cache
def reference(problem: str) -> Any:
    name = problem.replace("triangles", "square")
    chosen = [f"{key}={value}" for key, value in REFERENCES[name].items()]
    path = OUT / f"reference-{name}-{'-'.join(chosen)}.npz"
    if not path.exists():
        timed([sys.executable, HERE / "peer_spectral.py", name, path, *chosen])
    return np.load(path)["u"]


def measure(
    problem: str, solver: str, chosen: dict[str, Any], in_pauses: Callable[[], None] | None = None
) -> Row:
    samples, *costs = solve(problem, solver, chosen, in_pauses)
    exact = reference(problem)
    error = (np.linalg.norm(samples - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()
    print(problem, row := Row(solver, chosen, float(error), *costs), file=sys.stderr, flush=True)
    return row


def averaged(rows: list[Row]) -> Row:
    return replace(rows[0], whole=mean(r.whole for r in rows), solve=mean(r.solve for r in rows))


def race(problem: str, solver: str, chosen: dict[str, Any], own: dict[str, Any]) -> Row:
    """The peer and crossdiff take turns every few seconds, so that both meet the same drift."""
    theirs: list[Row] = []
    ours: list[Row] = []

    def our_turn() -> None:
        ours.append(measure(problem, "crossdiff", own))

    while len(theirs) < _REPEATS and sum(row.whole for row in theirs) < _SECONDS:
        theirs.append(measure(problem, solver, chosen, our_turn))
        our_turn()
    return replace(averaged(theirs), beside=averaged(ours))


def measure_all(problem: str) -> list[Row]:
    """Each solver's chosen settings in a race, and their neighbours once, for the plot."""
    ladders = LADDERS[problem]
    own = ladders["crossdiff"][0]
    solve(problem, "crossdiff", own)  # fills its cache
    peers = [race(problem, name, ladders[name][0], own) for name in ladders if name != "crossdiff"]
    neighbours = [measure(problem, name, c) for name, ladder in ladders.items() for c in ladder[1:]]
    brief = _default_arguments(problem, {"end": 1e-3})  # fills the cache for the default degree
    timed(crossdiff(*brief, "--out", OUT / "brief", "--overwrite", "--no-plots"))
    default = measure(problem, "crossdiff", {})
    return [averaged([row.beside for row in peers if row.beside]), *peers, default, *neighbours]


def table(problem: str, rows: list[Row]) -> list[list[str]]:
    lines = [[problem, "Settings", "Error", "Whole process", "Ratio", "Solve", "Ratio", "Memory"]]
    for row in rows[: len(LADDERS[problem]) + 1]:
        own = row.beside or rows[0]
        lines.append(
            [
                NAMES[row.solver],
                ", ".join(f"{key} {value:g}" for key, value in row.settings.items()) or "default",
                f"{row.error:.1e}" + " (too large)" * (row.error > ACCURACY),
                f"{row.whole:.2f} s",
                f"{row.whole / own.whole:.3g}",
                f"{row.solve:.2f} s",
                f"{row.solve / own.solve:.3g}",
                f"{row.megabytes:.0f} MB",
            ]
        )
    return lines


def plot(results: dict[str, list[Row]]) -> None:
    figure = Figure(figsize=(3 * len(results), 3.8), layout="constrained")
    panels, handles = figure.subplots(1, len(results), squeeze=False, sharey=True)[0], {}
    for axes, (problem, rows) in zip(panels, results.items(), strict=True):
        for index, (solver, name) in enumerate(NAMES.items()):
            if points := sorted((row.error, row.whole) for row in rows if row.solver == solver):
                (handles[name],) = axes.loglog(
                    *np.transpose(points), "o*sD^v"[index] + "-", color=colour(index)
                )
        handles["accuracy rule"] = axes.axvline(ACCURACY, color="0.4", ls=":")
        axes.set(title=problem, xlabel="largest relative error of u", xlim=(1e-5, 0.3))
    panels[0].set_ylabel("seconds, whole process")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=6, frameon=False)
    save_figure(figure, OUT / "work-precision.png")


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    if any("=" in word for word in sys.argv):
        pairs = (word.split("=") for word in sys.argv[3:])
        measure(*sys.argv[1:3], {key: int(x) if x.isdigit() else float(x) for key, x in pairs})
    else:
        results = {problem: measure_all(problem) for problem in sys.argv[1:] or LADDERS}
        report("work-precision", *(table(*entry) for entry in results.items()))
        plot(results)

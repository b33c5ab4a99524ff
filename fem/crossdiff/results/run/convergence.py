"""Estimates a run's error by repeating it finer in space and in time."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.errors import SolverError
from crossdiff.results.layout import CASE, SUMMARY, read_json, remove, write_json, write_text
from crossdiff.results.meshes import read_layout
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.reading import Result, frame_at, frame_file, open_result

# A relative error above this is reported as a warning too.
_NOTABLE = 0.01
_MOST_POINTS = 20_000


def finer_case(result: Result) -> tuple[Case, str]:
    case = load_case(result.folder / CASE)
    tolerance = max(result.summary["tolerance"] / 16, 1e-13)
    settings: dict[str, Any] = {
        "time.tolerance": tolerance,
        "time.save": result.times,
        "time.every": None,
    }
    changes = [f"tolerance {tolerance:.2g}"]
    if case.time and case.time.max_step:
        settings["time.max_step"] = case.time.max_step / 2
    if any(term.length == 0 for term in case.noise):  # another mesh would have other noise
        return load_case(case, settings), f"{changes[0]}, on the same mesh"
    if case.domain and case.domain.tolerance and not case.noise:
        has_adapted = any(read_layout(frame_file(result, t).parent) for t in result.times)
        settings["domain.tolerance"] = (
            max(case.domain.tolerance / 16, 1e-10) if has_adapted else None
        )
        changes[:0] = ["a sixteenth of the tolerance in space"] * has_adapted
    if case.domain and case.domain.cells:
        settings["domain.cells"] = [2 * cells for cells in case.domain.cells]
        changes.insert(0, "twice the cells along each axis")
    elif case.domain:
        settings["domain.refine"] = case.domain.refine + 1
        changes.insert(0, "each cell halved along each axis")
    return load_case(case, settings), " and ".join(changes)


def check_convergence(
    folder: OutputFolder, integrate: Callable[[Case, OutputFolder], object]
) -> None:
    """Adds `check` to the summary, and writes check.csv."""
    result, scratch = (
        folder.open(),
        OutputFolder(folder.path / ".finer", folder.comm, overwrite=True),
    )
    case, method = finer_case(result)
    try:
        integrate(case, scratch)
    except SolverError as error:
        raise SolverError(f"the run finished, but its finer repeat did not: {error}") from None
    folder.once(lambda: _compare(result, open_result(scratch.path), method))


def _compare(coarse: Result, fine: Result, method: str) -> None:
    if fine.status != "completed":
        raise SolverError("the run finished, but its finer repeat was interrupted.")
    # Points of the finer mesh lie between the coarse nodes too, where the error is largest.
    points = np.concatenate([patch.points for patch, _ in frame_at(fine, None).pieces()])
    points = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]
    rows: list[dict[str, Any]] = []
    for time in coarse.times:
        rough, exact = (frame_at(result, time).sample(points) for result in (coarse, fine))
        errors = np.linalg.norm(rough - exact, axis=0) / (np.linalg.norm(exact, axis=0) + 1e-300)
        rows.append(
            {"time": time, "error": dict(zip(coarse.species, errors.tolist(), strict=True))}
        )
    remove([fine.folder])
    lines = [["t", *(f"{name}_error" for name in coarse.species)]]
    lines += [[repr(row["time"]), *map(repr, row["error"].values())] for row in rows]
    write_text(coarse.folder / "check.csv", "".join(",".join(line) + "\n" for line in lines))
    summary = read_json(coarse.folder / SUMMARY)
    summary.update(check=rows, check_method=method)
    worst = max(rows, key=lambda row: max(row["error"].values()))
    if (error := max(worst["error"].values())) > _NOTABLE:
        summary["warnings"].append(
            f"the run is not resolved: a finer one differs by {error:.1%} at t = {worst['time']:g}."
        )
    write_json(coarse.folder / SUMMARY, summary)

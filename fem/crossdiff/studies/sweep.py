"""Runs a case over a list or a grid of parameter values."""

import itertools
import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from crossdiff.case.case import Case
from crossdiff.case.grid import read_grid
from crossdiff.case.loading import CaseLike, case_text, load_case
from crossdiff.errors import CrossdiffError, DiskError, InputError
from crossdiff.launch import has_terminal
from crossdiff.results.folder import CASE, FIGURES, SUMMARY, read_json, write_json, write_text
from crossdiff.results.outcome import late_part
from crossdiff.results.sweeps import SweepPoint, sweep_table
from crossdiff.results.writing import claimed, temporary_folder
from crossdiff.space.runtime import MPI, on_root
from crossdiff.studies.context import about
from crossdiff.studies.interrupts import StopRequest
from crossdiff.studies.sharing import shared_map
from crossdiff.studies.simulate import simulate


@dataclass(frozen=True)
class Sweep:
    """`points` holds those that have finished or failed. Point n's run is in points/n."""

    title: str
    status: str
    grid: Mapping[str, tuple[float, ...]]
    points: tuple[SweepPoint, ...]
    folder: Path
    warnings: tuple[str, ...]


def sweep(
    case: CaseLike,
    values: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    plots: bool = True,
    point_plots: bool = False,
) -> Sweep:
    """Run the case at every combination of `values`, or of those in its [sweep] table.

    The ranks share the points, and each runs its own alone. Every rank must make this call.
    """
    case, comm = load_case(case), MPI.COMM_WORLD
    if resume and (overwrite or out is None):
        raise InputError("resuming needs the folder of the sweep, and excludes overwriting it.")
    with about(case):
        grid = read_grid(case, values or case.document.get("sweep", {}))
        if case.time is None or case.initial is None:
            raise InputError(
                f"[{'initial' if case.time else 'time'}]: this table is missing, and a sweep needs it."
            )
    folder = temporary_folder(comm) if out is None else Path(out)
    places = [dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values())]
    with claimed(folder, comm, overwrite, resume) as clear, StopRequest() as stop:
        if not resume:
            clear()
        done = on_root(comm, lambda: _start(case, grid, folder, resume))
        waiting = sorted(set(range(len(places))) - done)
        silent = not has_terminal()
        with tqdm(
            total=len(waiting[:: comm.size]), desc="sweep", leave=False, disable=silent
        ) as bar:

            def work(number: int) -> None:
                if not stop.signal and not _run_point(
                    case, number, places[number], folder, point_plots
                ):
                    stop.signal = 1
                bar.update()

            shared_map(work, waiting)
        return on_root(
            comm, lambda: _finish(case, grid, folder, len(places), plots and out is not None)
        )


def _record(folder: Path, number: int | str) -> Path:
    return folder / "points" / f"{number}.json"


def _start(
    case: Case, grid: Mapping[str, tuple[float, ...]], folder: Path, resume: bool
) -> set[int]:
    """Returns the points that are done already."""
    text = case_text(case, {"sweep": dict(grid)})
    if resume and (folder / CASE).exists():
        old, new = tomllib.loads((folder / CASE).read_text("utf-8")), tomllib.loads(text)
        keys = [
            key
            for key in old | new
            if key not in ("title", "description", "claims", "assumed", "source")
        ]
        if changed := [
            key
            for key in keys
            if old.get(key) != new.get(key) or list(old.get("sweep", [])) != list(grid)
        ]:
            raise InputError(
                f"[{changed[-1]}] differs from the sweep in {folder}, so it cannot be resumed."
            )
    write_json(folder / SUMMARY, {"kind": "sweep", "status": "running", "grid": dict(grid)})
    write_text(folder / CASE, text)
    (folder / "points").mkdir(exist_ok=True)
    return {int(path.stem) for path in (folder / "points").glob("[0-9]*.json")}


def _run_point(
    case: Case, number: int, values: dict[str, float], folder: Path, plots: bool
) -> bool:
    """Returns False if it was interrupted."""
    try:
        place = folder / "points" / str(number)
        again = place.exists()
        result = simulate(
            load_case(case, values),
            place,
            resume=again,
            plots=plots,
            progress=False,
            comm=MPI.COMM_SELF,
        )
    except CrossdiffError as error:
        if isinstance(error, DiskError):  # no fault of the point, which a resumed sweep tries again
            raise
        point = SweepPoint(number, values, "failed", message=str(error))
    else:
        if result.status == "interrupted":
            return False
        series, late = result.series, np.linspace(5 / 6, 1, 2000) * result.time
        point = SweepPoint(
            number,
            values,
            result.status,
            result.outcome.kind,
            {name: float(late_part(series, f"{name}_min").min()) for name in case.species},
            {name: float(late_part(series, f"{name}_max").max()) for name in case.species},
            {
                name: float(np.interp(late, series["t"], series[f"{name}_mean"]).mean())
                for name in case.species
            },
            " ".join(warning for warning in result.warnings if "had no checkpoint" not in warning),
        )
    write_json(_record(folder, number), {"point": asdict(point)})
    return True


def _finish(
    case: Case, grid: Mapping[str, tuple[float, ...]], folder: Path, count: int, plots: bool
) -> Sweep:
    records = (_record(folder, number) for number in range(count))
    points = tuple(SweepPoint(**read_json(path)["point"]) for path in records if path.exists())
    status = "completed" if len(points) == count else "interrupted"
    write_text(folder / "sweep.csv", sweep_table(points, list(grid), case.species))
    failed = sum(point.status == "failed" for point in points)
    doubtful = sum(point.status != "failed" and bool(point.message) for point in points)
    notes = {f"{failed} point(s) failed": failed, f"{doubtful} point(s) have warnings": doubtful}
    warnings = tuple(
        f"{note}; see the column 'message' of sweep.csv." for note, some in notes.items() if some
    )
    write_json(
        folder / SUMMARY,
        {"kind": "sweep", "status": status, "grid": dict(grid), "warnings": warnings},
    )
    if plots and points:
        from crossdiff.report.style import save_figure
        from crossdiff.report.sweep import phase_map, sweep_curves

        save_figure(
            sweep_curves(case.title, case.species, grid, points), folder / FIGURES / "sweep.png"
        )
        if len(grid) == 2:
            save_figure(phase_map(case.title, grid, points), folder / FIGURES / "phase-map.png")
    return Sweep(case.title, status, grid, points, folder, warnings)

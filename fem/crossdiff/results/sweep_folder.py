"""The folder that `sweep` writes: a run and a record for each point, and their table."""

import contextlib
import csv
import io
import os
import tomllib
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from crossdiff.case.case import Case
from crossdiff.case.loading import case_text, load_case
from crossdiff.errors import InputError
from crossdiff.results.documents import store_case
from crossdiff.results.layout import (
    CASE,
    SUMMARY,
    flushing_postponed,
    read_json,
    remove,
    write_json,
    write_text,
)
from crossdiff.results.reading import Result
from crossdiff.results.run.checkpoint import has_flushed_checkpoint
from crossdiff.results.run.outcome import late_part
from crossdiff.results.sweeps import Sweep, SweepPoint

_BRIEF_SECONDS = 1.0


def _table(points: Sequence[SweepPoint], parameters: Sequence[str], species: Sequence[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    columns = [f"{name}_{kind}" for name in species for kind in ("min", "max", "mean")]
    writer.writerow(["point", *parameters, "status", "outcome", *columns, "message"])
    for point in points:
        numbers = [
            of.get(name, "")
            for name in species
            for of in (point.minimum, point.maximum, point.mean)
        ]
        message = " ".join(point.message.split())
        # A message starts with the case file's name, which a spreadsheet must not take for a formula.
        guard = "'" if message.startswith(("=", "+", "-", "@")) else ""
        writer.writerow(
            [
                point.number,
                *point.values.values(),
                point.status,
                point.outcome,
                *numbers,
                guard + message,
            ]
        )
    return text.getvalue()


def _record(folder: Path, number: int | str) -> Path:
    return folder / "points" / f"{number}.json"


def begin_sweep(
    case: Case, grid: Mapping[str, tuple[float, ...]], folder: Path, resume: bool
) -> set[int]:
    """Returns the points that are done already."""
    text = case_text(case, {"sweep": dict(grid)})
    if resume and (folder / CASE).exists():
        old, new = tomllib.loads((folder / CASE).read_text("utf-8")), tomllib.loads(text)
        stored = load_case(folder / CASE).fields if case.fields else {}
        for document, fields in ((old, stored), (new, case.fields)):
            document["fields"] = {name: data.digest() for name, data in fields.items()}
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
    if (
        resume
        and (folder / SUMMARY).exists()
        and read_json(folder / SUMMARY)["status"] == "running"
    ):
        remove([path for path in (folder / "points").glob("[0-9]*.json") if not _is_whole(path)])
    write_json(folder / SUMMARY, {"kind": "sweep", "status": "running", "grid": dict(grid)})
    store_case(folder, case, text)
    (folder / "points").mkdir(exist_ok=True)
    return {int(path.stem) for path in (folder / "points").glob("[0-9]*.json")}


def _checksum(run: Path) -> int:
    checksum = 0
    for place, _, names in sorted(os.walk(run)):
        for name in sorted(name for name in names if not name.startswith(".")):
            with open(os.path.join(place, name), "rb") as file:
                checksum = zlib.crc32(file.read(), checksum)
    return checksum


def _is_whole(record: Path) -> bool:
    """The machine may have gone down before a brief point had reached the disk."""
    try:
        checksum = read_json(record).get("checksum")
    except InputError:
        return False
    return checksum is None or checksum == _checksum(record.with_suffix(""))


@contextlib.contextmanager
def working_on(folder: Path, number: int) -> Iterator[Path]:
    """The folder of a point's run, which exists only if the run is to be resumed.

    Waiting for the disk would take longer than a brief run, so such a one is done again instead.
    """
    if (run := folder / "points" / str(number)).exists() and not has_flushed_checkpoint(run):
        remove([run])
    with flushing_postponed(_BRIEF_SECONDS):
        yield run


def summarize_point(number: int, values: Mapping[str, float], result: Result) -> SweepPoint:
    series, late = result.series, np.linspace(5 / 6, 1, 2000) * result.time
    return SweepPoint(
        number,
        values,
        result.status,
        result.outcome.kind,
        {name: float(late_part(series, f"{name}_min").min()) for name in result.species},
        {name: float(late_part(series, f"{name}_max").max()) for name in result.species},
        {
            name: float(np.interp(late, series["t"], series[f"{name}_mean"]).mean())
            for name in result.species
        },
        " ".join(warning for warning in result.warnings if "had no checkpoint" not in warning),
    )


def store_point(folder: Path, point: SweepPoint) -> None:
    record = _record(folder, point.number)
    checksum = None if has_flushed_checkpoint(run := record.with_suffix("")) else _checksum(run)
    write_json(record, {"point": asdict(point), "checksum": checksum})


def finish_sweep(
    case: Case, grid: Mapping[str, tuple[float, ...]], folder: Path, count: int
) -> Sweep:
    records = (_record(folder, number) for number in range(count))
    points = tuple(SweepPoint(**read_json(path)["point"]) for path in records if path.exists())
    status = "completed" if len(points) == count else "interrupted"
    write_text(folder / "sweep.csv", _table(points, list(grid), case.species))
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
    return Sweep(case.title, status, grid, points, folder, warnings)

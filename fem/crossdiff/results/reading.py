"""Opens a results folder."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossdiff.arrays import Array
from crossdiff.display import Stored
from crossdiff.errors import InputError
from crossdiff.results import vtk
from crossdiff.results.fields import StoredField, reading
from crossdiff.results.layout import FIGURES, SERIES, SOLUTION, SUMMARY, read_json
from crossdiff.results.lock import writer_is_gone
from crossdiff.results.run.outcome import Outcome, classify, under_noise


@dataclass(frozen=True)
class Result(Stored):
    """A stored run, steady state or branch. Frames stay on disk until they are sampled."""

    folder: Path
    status: str
    """'completed', 'interrupted', 'failed', 'running', or 'aborted' if it died without a word."""
    species: tuple[str, ...]
    times: tuple[float, ...]
    """Of the frames. The frames of a branch are numbered 0, 1, 2, ..."""
    time: float
    steps: int
    unknowns: int
    measure: float
    warnings: tuple[str, ...]
    summary: Mapping[str, Any] = field(repr=False)
    _files: tuple[str, ...] = field(repr=False)

    def sample(self, points: ArrayLike, time: float | None = None) -> dict[str, Array]:
        """Each species at `points`, of shape (n, dim), in the frame at `time` or else the last."""
        try:
            where = np.asarray(points, dtype=float)
        except (TypeError, ValueError):
            where = np.array(np.nan)
        if where.ndim < 2:
            where = where.reshape((-1, 1) if self.summary["axes"] == 1 else (1, -1))
        if where.ndim != 2 or not np.isfinite(where).all():
            raise InputError("the points must be finite numbers in an array of shape (n, dim).")
        values = dict(zip(self.species, frame_at(self, time).sample(where).T, strict=True))
        # Between nodes that are all non-negative, a polynomial may still dip below zero.
        return values | {n: np.maximum(values[n], 0) for n in self.summary.get("non_negative", ())}

    @property
    def is_in_time(self) -> bool:
        """Whether its frames are those of times, as in a run or an orbit."""
        return self.summary["kind"] in ("run", "orbit")

    @property
    def error_estimate(self) -> float | None:
        """The relative error in space, in the worst frame and species. None without a mesh."""
        return self.summary.get("error_estimate")

    @cached_property
    def series(self) -> Mapping[str, Array]:
        """The columns of series.csv: t, and each species' _min, _max, _mean and _total."""
        with reading(path := self.folder / SERIES):
            header, *rows, _unfinished = path.read_text("utf-8").split("\n")
            names = header.split(",")
            table = np.loadtxt(rows, delimiter=",", ndmin=2) if rows else np.empty((0, len(names)))
        table.flags.writeable = False
        return MappingProxyType(dict(zip(names, table.T, strict=True)))

    @cached_property
    def outcome(self) -> Outcome:
        """What a run has settled to, judged from the second half of its data."""
        if self.summary["kind"] != "run":
            raise InputError(f"{self.folder} holds no run in time, so it has no outcome.")
        if ensemble := self.summary.get("ensemble"):
            evidence = (
                f"the mean of {ensemble['members']} members does not show what each of them does"
            )
            return Outcome("not yet settled", evidence, None)
        found = classify(self.series, self.species, lambda: _latest_motion(self))
        return under_noise(found, self.series, self.species) if self.summary.get("noise") else found

    @property
    def solution(self) -> Path:
        """The file that ParaView opens."""
        return self.folder / SOLUTION

    @property
    def figures(self) -> tuple[Path, ...]:
        return tuple(sorted((self.folder / FIGURES).glob("[!.]*")))


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Open what `run`, `steady`, `wave`, `orbit` or one branch of `continue` wrote, finished or not."""
    path = Path(folder)
    path = path.parent if path.name in (SOLUTION, SUMMARY) else path
    summary = read_json(path / SUMMARY)
    if summary.get("status") == "running" and writer_is_gone(path, summary.get("kind")):
        summary = read_json(path / SUMMARY)  # it may have just finished
        if summary["status"] == "running":
            summary["status"] = "aborted"
    if "species" not in summary or summary.get("kind") not in (
        "run",
        "steady",
        "wave",
        "orbit",
        "branch",
    ):
        inside = (
            " Open one of its branches, such as branches/0." if (path / "branches").exists() else ""
        )
        raise InputError(f"{path} holds no solution of its own.{inside}")
    with reading(path / SOLUTION):
        frames = vtk.read_series(path / SOLUTION) if (path / SOLUTION).exists() else []
    with reading(path / SUMMARY):
        return Result(
            folder=path,
            status=summary["status"],
            species=tuple(summary["species"]),
            times=tuple(time for time, _ in frames),
            time=max(summary["time"], frames[-1][0] if frames else 0.0),
            steps=summary["steps"],
            unknowns=summary["unknowns"],
            measure=summary["measure"],
            warnings=tuple(summary["warnings"]),
            summary=MappingProxyType(summary),
            _files=tuple(file for _, file in frames),
        )


def _latest_motion(result: Result) -> Array | None:
    """By species, the largest rate of change between the last two frames, if both are late."""
    if len(result.times) < 2 or result.times[-2] < result.times[-1] / 2:
        return None
    before, last = (frame_at(result, time) for time in result.times[-2:])
    grown = [_box(frame) for frame in (last, before)] if result.summary.get("grows") else None

    def earlier(rank: int, points: Array) -> Array:
        if before.folder == last.folder:
            return before.values(rank)
        if grown:  # the same piece of the domain, where it was then
            (low, size), (old_low, old_size) = grown
            points = old_low + (points - low) * old_size / np.where(size > 0, size, 1)
        return before.sample(points)

    changes = [
        np.abs(values - earlier(rank, patch.points)).max(axis=0)
        for rank, (patch, values) in zip(last.ranks(), last.pieces(), strict=True)
    ]
    return np.asarray(np.max(changes, axis=0) / (result.times[-1] - result.times[-2]))


def _box(frame: StoredField) -> tuple[Array, Array]:
    points = np.concatenate([patch.points for patch, _ in frame.pieces()])
    return points.min(axis=0), np.ptp(points, axis=0)


def starting_settings(folder: str, time: float | None) -> dict[str, Any]:
    """The overrides that start a case from a stored frame, and at a branch's parameter value."""
    result = open_result(folder)
    number = int(frame_file(result, time).stem)
    settings: dict[str, Any] = {"initial": {"from": result.folder, "time": result.times[number]}}
    if result.summary["kind"] == "branch":
        settings[result.summary["parameter"]] = result.summary["values"][number]
        if second := result.summary.get("second_parameter"):
            settings[second] = result.summary["second_values"][number]
    return settings


def frame_file(result: Result, time: float | None) -> Path:
    if not result.times:
        raise InputError(f"{result.folder} has no frame yet.")
    times = np.array(result.times)
    index = -1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and not abs(times[index] - time) <= 1e-9 * times[-1]:
        near = ", ".join(f"{t:.10g}" for t in times[max(index - 3, 0) : index + 4])
        raise InputError(
            f"{result.folder} has no frame at t = {time:g}. The nearest are at {near}."
        )
    return result.folder / result._files[index]


def frame_at(result: Result, time: float | None) -> StoredField:
    return _frame_in(result, frame_file(result, time))


def frames_of(result: Result) -> list[StoredField]:
    """They may be read much later, and so refuse a folder that has been overwritten since."""
    if not result.times:
        return []
    with reading(first := frame_file(result, result.times[0])):
        stamp = first.stat().st_mtime_ns

    def checked(frame: StoredField) -> StoredField:
        def values(rank: int) -> Array:
            if not first.exists() or first.stat().st_mtime_ns != stamp:
                raise InputError(
                    f"{result.folder} has been overwritten or removed since it was opened."
                )
            return frame.values(rank)

        return replace(frame, values=values)

    first = first.absolute()
    return [checked(_frame_in(result, result.folder.absolute() / file)) for file in result._files]


def as_mesh(folder: Path, time: float | None) -> Any:
    import pyvista

    return pyvista.read(frame_file(open_result(folder), time))


def _frame_in(result: Result, file: Path) -> StoredField:
    width = len(result.species)

    def values(rank: int) -> Array:
        path = file if file.suffix == ".vtu" else file.with_name(f"{file.stem}_{rank}.vtu")
        with reading(path):
            return vtk.read_piece(path, width)

    summary = result.summary
    ends = summary["bounds"] if summary.get("on_line") else None
    return StoredField(file.parent, values, width, summary["box"], file.suffix == ".vtu", ends)

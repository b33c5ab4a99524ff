"""The folder that `continue` writes: tables, a results folder for each branch and curve, a checkpoint."""

import os
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from crossdiff.arrays import Array
from crossdiff.branches.diagram import Branch, BranchPoint, Curve, CurvePoint, Diagram, SpecialPoint
from crossdiff.branches.findings import Record
from crossdiff.branches.steady_problem import SteadyProblem
from crossdiff.case.case import Case
from crossdiff.case.loading import case_text
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.errors import InputError
from crossdiff.results import layout
from crossdiff.results.diagram_checkpoint import DiagramCheckpoint, write_checkpoint
from crossdiff.results.diagram_tables import (
    BRANCHES,
    CURVES,
    POINTS,
    append_row,
    point_row,
    special_row,
    table_path,
)
from crossdiff.results.documents import jsonable, store_case
from crossdiff.results.fields import reading
from crossdiff.results.layout import SERIES, SUMMARY, read_json, write_json, write_text
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.run.resuming import field_digests, mesh_digest, same_case
from crossdiff.results.writing import ResultWriter
from crossdiff.runtime.petsc_environment import outer_options
from crossdiff.runtime.ranks import together

# Checkpoints are so many seconds apart, or so many times what one takes.
_PAUSE, _PAUSE_FACTOR = 1.0, 30
_RECORD, _FOLLOWER = "record", "follower"
# A finished diagram can be resumed with these options added.
_MAY_BE_ADDED = ("--orbits", "the second --parameter")


class DiagramFolder:
    """`request` has the options that shape the diagram, by their spelling on the command line."""

    def __init__(
        self, folder: OutputFolder, case: Case, names: tuple[str, ...], request: Mapping[str, Any]
    ) -> None:
        self.folder, self.path, self.case = folder, folder.path, case
        self.names, self.request = names, jsonable(request)
        self._stored: DiagramCheckpoint | None = None
        self._due = 0.0

    def stored(self, problem: SteadyProblem) -> tuple[SteadyProblem, Record] | None:
        """What the checkpoint has. Raises `InputError` if the folder is of another diagram."""
        if not self.folder.once((self.path / SUMMARY).exists):
            return None
        with together(self.folder.comm):
            self._require_same(read_json(self.path / SUMMARY))
        if (stored := DiagramCheckpoint.of(self.path, self.folder.comm)) is None:
            return None
        self._stored, problem = stored, stored.on_its_mesh(_RECORD, problem)
        return problem, stored.value(_RECORD, problem.system)

    def _require_same(self, summary: Mapping[str, Any]) -> None:
        if summary.get("kind") != "continuation" or "request" not in summary:
            raise InputError(
                f"{self.path} holds no diagram that can be resumed. Choose another --out."
            )
        for option, new in self.request.items():
            old = summary["request"].get(option)
            may_grow = option in _MAY_BE_ADDED and summary["status"] == "completed"
            if old != new and (old or not may_grow):
                raise InputError(
                    f"{option} differs from the diagram in {self.path} ({old} there, {new} here), "
                    "so that cannot be resumed. Repeat its options, or pass --overwrite."
                )
        same_case(self.case, self.path)

    def begin(self, problem: SteadyProblem, record: Record) -> None:
        """Drops what is not in the `record`."""
        self.problem, self._writers, self._due = problem, dict[str, ResultWriter](), 0.0
        if self._stored and (record.finished or record.admissible):
            self._frames: dict[str, int] = self._stored.files["frames"]
            self.folder.once(self._rewind)
        else:
            self._stored, self._frames = None, {}
            self.folder.clear()
        self.folder.once(lambda: store_case(self.path, self.case, self._text(problem)))

    def _text(self, problem: Problem) -> str:
        """The case as it was given. That of a front has an interval of its own."""
        is_own = problem.case.domain == self.case.domain
        return problem.resolved_text() if is_own else case_text(self.case, {})

    def _rewind(self) -> None:
        assert self._stored is not None
        for table, size in self._stored.files["bytes"].items():
            path = table_path(self.path, table)
            if _size(path) < size:
                raise InputError(
                    f"{path} is missing or has been cut short, so the diagram cannot go on."
                )
            os.truncate(path, size) if size else path.unlink(missing_ok=True)
        lines = (path for table in (BRANCHES, CURVES) for path in self.path.glob(f"{table}/*"))
        layout.remove([p for p in lines if f"{p.parent.name}/{p.name}" not in self._frames])
        layout.remove([self.path / layout.FIGURES])

    def is_checkpoint_due(self) -> bool:
        return bool(self.folder.comm.bcast(time.monotonic() > self._due))

    def checkpoint(
        self, record: Record, follower: str, state: Any, problem: Problem | None
    ) -> None:
        began, parts = time.monotonic(), {_RECORD: (record, self.problem.system)}
        if follower:
            parts[_FOLLOWER] = state, (problem or self.problem).system
        sizes = self.folder.once(self._flush_tables)
        files: dict[str, Any] = {"bytes": sizes, "frames": self._frames, "follower": follower}
        files["own_mesh"] = problem is not None and problem.system is not self.problem.system
        write_checkpoint(self.path, parts, files)
        self._stored, now = None, time.monotonic()
        self._due = now + max(_PAUSE, _PAUSE_FACTOR * (now - began))

    def _flush_tables(self) -> dict[str, int]:
        paths = {table: table_path(self.path, table) for table in (BRANCHES, CURVES, POINTS)}
        for path in filter(
            Path.exists, [*paths.values(), *(w.folder / SERIES for w in self._writers.values())]
        ):
            layout.flush_to_disk(path)
        return {table: _size(path) for table, path in paths.items()}

    def kept(self, follower: str) -> tuple[Any, Problem] | None:
        if (stored := self._stored) is None or stored.files["follower"] != follower:
            return None
        has_own = stored.files["own_mesh"]
        problem = stored.on_its_mesh(_FOLLOWER, self.problem) if has_own else self.problem
        return stored.value(_FOLLOWER, problem.system), problem

    def open_branch(self, number: int, problem: Problem | None = None) -> Path:
        return self._open(f"{BRANCHES}/{number}", problem or self.problem, {})

    def open_curve(self, number: int) -> Path:
        second = {"second_parameter": self.names[1], "second_values": []}
        return self._open(f"{CURVES}/{number}", self.problem, second)

    def _open(self, line: str, problem: Problem, more: dict[str, Any]) -> Path:
        path, frames = self.path / line, self._frames.get(line)
        summary = {"kind": "branch", "parameter": self.names[0], "values": []} | more
        if self.problem.borders.is_on_line:
            summary["on_line"] = True
        if frames is not None:
            summary |= self.folder.once(lambda: _cut_to(path, frames))
        self._writers[line] = ResultWriter(
            path, problem.system, summary, problem.resolved_text(), frames
        )
        self._frames.setdefault(line, 0)
        return path

    def add_point(self, branch: int, point: BranchPoint, state: Array) -> None:
        self._add(BRANCHES, branch, point, state, values=point.value)

    def add_curve_point(self, curve: int, point: CurvePoint, state: Array) -> None:
        self._add(CURVES, curve, point, state, values=point.value, second_values=point.second_value)

    def _add(
        self, table: str, number: int, point: BranchPoint, state: Array, **values: float
    ) -> None:
        writer = self._writers[line := f"{table}/{number}"]
        writer.update_summary(**{key: [*writer.summary[key], x] for key, x in values.items()})
        writer.add_row(point.point, measure_extent(writer.system, state))
        writer.add_frame(point.point, state)
        self._frames[line] = writer.frames
        self._append(table, point_row(number, point, self.names[0], self.names[-1]))

    def add_special(self, point: SpecialPoint) -> None:
        self._append(POINTS, special_row(point))

    def _append(self, table: str, row: Mapping[str, Any]) -> None:
        self.folder.once(lambda: append_row(table_path(self.path, table), row))

    def close_branch(self, branch: Branch) -> None:
        self._close(BRANCHES, branch)

    def close_curve(self, curve: Curve) -> None:
        self._close(CURVES, curve)

    def _close(self, table: str, line: Branch | Curve) -> None:
        self._writers.pop(f"{table}/{line.number}").update_summary(
            status="completed",
            ends=line.ends,
            pattern=line.pattern,
            solutions=line.kind,
            error_estimate=max((point.error_estimate for point in line.points), default=0.0),
        )

    def update_summary(self, diagram: Diagram) -> None:
        def write() -> None:
            document = jsonable(replace(diagram, branches=(), curves=()))
            del document["folder"]
            for table, lines in ((BRANCHES, diagram.branches), (CURVES, diagram.curves)):
                document[table] = [_brief(line) for line in lines]
            write_json(self.path / SUMMARY, document | self._identity)

        self.folder.once(write)

    @cached_property
    def _identity(self) -> dict[str, Any]:
        return {
            "kind": "continuation",
            "request": self.request,
            "mesh_sha256": mesh_digest(self.case),
            "fields_sha256": field_digests(self.case),
            "petsc_environment": outer_options(),
        }


def _brief(line: Branch | Curve) -> dict[str, Any]:
    entries = jsonable(replace(line, points=())).items()
    return {key: value for key, value in entries if key not in ("points", "folder")}


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _cut_to(folder: Path, frames: int) -> dict[str, Any]:
    """Drops a branch's later rows, and returns the parameters' values at the earlier ones."""
    summary = read_json(folder / SUMMARY)
    with reading(folder / SERIES):
        rows = (folder / SERIES).read_text("utf-8").splitlines(keepends=True)
    write_text(folder / SERIES, "".join(rows[: frames + 1]))
    return {key: summary[key][:frames] for key in ("values", "second_values") if key in summary}

"""The folder that `continue` writes: two tables, and a results folder for each branch."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from crossdiff.arrays import Array
from crossdiff.branches.diagram import Branch, BranchPoint, Diagram, SpecialPoint
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem
from crossdiff.results.documents import jsonable
from crossdiff.results.layout import CASE, SUMMARY, write_json, write_text
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.writing import ResultWriter
from crossdiff.runtime.petsc_environment import outer_options


class DiagramFolder:
    def __init__(self, folder: OutputFolder, problem: Problem, parameter: str) -> None:
        self.folder, self.path, self.parameter = folder, folder.path, parameter
        self.system, self.text = problem.system, problem.resolved_text()
        self._writers: dict[int, ResultWriter] = {}

    def open_branch(self, number: int, problem: Problem | None = None) -> Path:
        path = self.path / "branches" / str(number)
        summary = {"kind": "branch", "parameter": self.parameter, "values": []}
        system, text = (
            (problem.system, problem.resolved_text()) if problem else (self.system, self.text)
        )
        self._writers[number] = ResultWriter(path, system, summary, text)
        return path

    def add_point(self, branch: int, point: BranchPoint, state: Array) -> None:
        writer = self._writers[branch]
        writer.update_summary(values=[*writer.summary["values"], point.value])
        writer.add_row(point.point, measure_extent(writer.system, state))
        writer.add_frame(point.point, state)
        self._append(
            "branches.csv", _point_row(branch, self.parameter, point, self.system.case.species)
        )

    def add_special(self, point: SpecialPoint) -> None:
        self._append("points.csv", _special_row(point))

    def _append(self, name: str, row: Mapping[str, Any]) -> None:
        self.folder.once(lambda: _append_row(self.path / name, row))

    def close_branch(self, branch: Branch) -> None:
        writer = self._writers.pop(branch.number)
        error = max((point.error_estimate for point in branch.points), default=0.0)
        writer.update_summary(
            status="completed",
            ends=branch.ends,
            pattern=branch.pattern,
            solutions=branch.kind,
            error_estimate=error,
        )

    def update_summary(self, diagram: Diagram) -> None:
        def write() -> None:
            brief = [
                {k: v for k, v in jsonable(b).items() if k not in ("points", "folder")}
                for b in diagram.branches
            ]
            document = jsonable(replace(diagram, branches=()))
            del document["folder"]
            document["petsc_environment"] = outer_options()
            write_json(self.path / SUMMARY, document | {"kind": "continuation", "branches": brief})
            write_text(self.path / CASE, self.text)

        self.folder.once(write)


def _append_row(path: Path, row: Mapping[str, Any]) -> None:
    """Add a line, and a header to a new file."""
    is_new = not path.exists()
    with path.open("a", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(row), lineterminator="\n")
        if is_new:
            writer.writeheader()
        writer.writerow(row)


def _point_row(
    branch: int, parameter: str, point: BranchPoint, species: Sequence[str]
) -> dict[str, Any]:
    row: dict[str, Any] = {"branch": branch, "point": point.point, "arclength": point.arclength}
    fixed = {
        "unstable": point.unstable,
        "stable": "" if point.stable is None else int(point.stable),
        "kind": point.kind,
        "eigenvalue_real": point.leading_eigenvalue.real,
        "eigenvalue_imag": point.leading_eigenvalue.imag,
    }
    for name in species:
        extremes = (point.minimum, point.maximum, point.mean)
        fixed |= {
            f"{name}_{k}": of[name] for k, of in zip(("min", "max", "mean"), extremes, strict=True)
        }
    multiplier = point.leading_multiplier
    fixed |= {
        "error_estimate": point.error_estimate,
        "speed": point.speed,
        "period": point.period,
        "multiplier_real": None if multiplier is None else multiplier.real,
        "multiplier_imag": None if multiplier is None else multiplier.imag,
    }
    return row | {"value" if parameter in row | fixed else parameter: point.value} | fixed


def _special_row(point: SpecialPoint) -> dict[str, Any]:
    keys: tuple[str, ...] = ("kind", "value", "branch", "point", "multiplicity", "frequency")
    keys += ("converged", "error", "period", "speed", "l1")
    return {key: getattr(point, key) for key in keys} | {"converged": int(point.converged)}

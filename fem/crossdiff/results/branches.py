"""The folder that `continue` writes: two tables, and a results folder for each branch."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal


@dataclass(frozen=True)
class BranchPoint:
    """A computed steady state. `point` is its frame; `arclength` orders it along the branch."""

    point: int
    arclength: float
    value: float
    unstable: int
    stable: bool | None
    leading_eigenvalue: complex
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    mean: Mapping[str, float]
    kind: str = ""


@dataclass(frozen=True)
class SpecialPoint:
    """`multiplicity` counts the real eigenvalues, or the pairs, that cross together."""

    kind: Literal["fold", "branch", "hopf"]
    value: float
    branch: int
    point: int
    multiplicity: int
    frequency: float | None
    bracket: tuple[float, float]
    converged: bool


@dataclass(frozen=True)
class Branch:
    """`points` are in order along the branch. `ends` says why it stops, for each direction."""

    number: int
    parent: int | None
    depth: int
    pattern: str
    folder: Path
    points: tuple[BranchPoint, ...]
    ends: tuple[str, ...]


@dataclass(frozen=True)
class Diagram:
    """Branch 0 is the starting one. `points` are the special points of all branches."""

    title: str
    parameter: str
    range: tuple[float, float]
    status: str
    points: tuple[SpecialPoint, ...]
    branches: tuple[Branch, ...]
    unknowns: int
    folder: Path
    warnings: tuple[str, ...]

    @property
    def folds(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "fold")

    @property
    def branch_points(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "branch")

    @property
    def hopf_points(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "hopf")


def append_row(path: Path, row: Mapping[str, Any]) -> None:
    """Add a line, and a header to a new file."""
    is_new = not path.exists()
    with path.open("a", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(row), lineterminator="\n")
        if is_new:
            writer.writeheader()
        writer.writerow(row)


def point_row(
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
    return row | {"value" if parameter in row | fixed else parameter: point.value} | fixed


def special_row(point: SpecialPoint) -> dict[str, Any]:
    keys = ("kind", "value", "branch", "point", "multiplicity", "frequency")
    return {key: getattr(point, key) for key in keys} | {"converged": int(point.converged)}

"""The tables of a diagram: its rows, and the diagram again from a stored folder."""

import csv
import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crossdiff.branches.diagram import Branch, BranchPoint, Curve, CurvePoint, Diagram, SpecialPoint
from crossdiff.errors import InputError
from crossdiff.results.fields import reading
from crossdiff.results.layout import SUMMARY, read_json

BRANCHES, CURVES, POINTS = "branches", "curves", "points"
_EXTREMES = {"min": "minimum", "max": "maximum", "mean": "mean"}
_SPECIAL = (
    *("kind", "value", "branch", "point", "multiplicity", "frequency", "converged", "error"),
    *("period", "speed", "l1", "second_value", "second_error", "curve"),
)


def table_path(root: Path, table: str) -> Path:
    return root / f"{table}.csv"


def append_row(path: Path, row: Mapping[str, Any]) -> None:
    """Add a line, and a header to a new file."""
    is_new = not path.exists() or not path.stat().st_size
    with path.open("a", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(row), lineterminator="\n")
        if is_new:
            writer.writeheader()
        writer.writerow(row)


def point_row(
    number: int, point: BranchPoint, parameter: str, second: str | None
) -> dict[str, Any]:
    """The parameters are the fourth column and, on a curve, the fifth."""
    fixed: dict[str, Any] = {
        "unstable": point.unstable,
        "stable": "" if point.stable is None else int(point.stable),
        "kind": point.kind,
        "eigenvalue_real": point.leading_eigenvalue.real,
        "eigenvalue_imag": point.leading_eigenvalue.imag,
    }
    for name in point.mean:
        fixed |= {f"{name}_{k}": getattr(point, member)[name] for k, member in _EXTREMES.items()}
    fixed |= {"error_estimate": point.error_estimate, "speed": point.speed}
    values = {"value": (parameter, point.value)}
    if isinstance(point, CurvePoint):
        fixed |= {"frequency": point.frequency, "error": point.error}
        line, values["second_value"] = "curve", (str(second), point.second_value)
    else:
        line, multiplier = "branch", point.leading_multiplier
        parts = (None, None) if multiplier is None else (multiplier.real, multiplier.imag)
        fixed |= {"period": point.period, "multiplier_real": parts[0], "multiplier_imag": parts[1]}
    row = {line: number, "point": point.point, "arclength": point.arclength}
    taken = {*row, *fixed, *values}
    return row | {key if name in taken else name: x for key, (name, x) in values.items()} | fixed


def special_row(point: SpecialPoint) -> dict[str, Any]:
    return {key: getattr(point, key) for key in _SPECIAL} | {"converged": int(point.converged)}


def holds_diagram(folder: str | os.PathLike[str]) -> bool:
    return (Path(folder) / SUMMARY).is_file() and table_path(Path(folder), BRANCHES).is_file()


def read_diagram(folder: str | os.PathLike[str]) -> Diagram:
    """With the branches and curves that were finished."""
    summary = read_json((root := Path(folder)) / SUMMARY)
    if summary.get("kind") != "continuation":
        raise InputError(f"{root} holds no diagram.")
    with reading(root / SUMMARY):
        special = tuple(_filled(SpecialPoint, point) for point in summary["points"])
        branches, curves = (
            _lines(root, table, kind, summary.get(table, []))
            for table, kind in ((BRANCHES, Branch), (CURVES, Curve))
        )
        parts = {"points": special, "branches": branches, "curves": curves, "folder": root}
        return _filled(Diagram, summary | parts)


def _filled[T](kind: type[T], entries: Mapping[str, Any]) -> T:
    names = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    known = ((key, value) for key, value in entries.items() if key in names)
    return kind(**{key: tuple(x) if isinstance(x, list) else x for key, x in known})


def _lines(root: Path, table: str, kind: type, listed: list[dict[str, Any]]) -> tuple[Any, ...]:
    points: dict[int, list[BranchPoint]] = {line["number"]: [] for line in listed}
    if listed:
        with reading(path := table_path(root, table)):
            header, *rows = csv.reader(path.read_text("utf-8").split("\n")[:-1])
            for row in (row for row in rows if int(row[0]) in points):
                points[int(row[0])].append(_point(header, row, kind is Curve))
    return tuple(
        _filled(kind, line | {"folder": root / table / str(number), "points": ordered})
        for line, (number, own) in zip(listed, points.items(), strict=True)
        for ordered in [sorted(own, key=lambda point: point.arclength)]
    )


def _point(header: list[str], row: list[str], is_on_curve: bool) -> BranchPoint:
    names = ["line", "point", "arclength", "value", *["second_value"] * is_on_curve]
    cells = dict(zip(names + header[len(names) :], row, strict=True))
    kind = cells.pop("kind")
    found: dict[str, Any] = {key: float(text) if text else None for key, text in cells.items()}
    species = [key.removesuffix("_mean") for key in found if key.endswith("_mean")]
    found |= {
        member: {name: found[f"{name}_{k}"] for name in species} for k, member in _EXTREMES.items()
    }
    found |= {key: int(found[key]) for key in ("point", "unstable")}
    found["kind"], found["stable"] = kind, None if found["stable"] is None else found["stable"] > 0
    for name in ("eigenvalue", "multiplier"):
        if found.get(f"{name}_real") is not None:
            found[f"leading_{name}"] = complex(found[f"{name}_real"], found[f"{name}_imag"])
    return _filled(CurvePoint if is_on_curve else BranchPoint, found)

"""The points of a sweep, and their table."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class SweepPoint:
    """The ranges and the mean are over space, and over the last sixth of the run."""

    number: int
    values: Mapping[str, float]
    status: str
    outcome: str = ""
    minimum: Mapping[str, float] = field(default_factory=dict)
    maximum: Mapping[str, float] = field(default_factory=dict)
    mean: Mapping[str, float] = field(default_factory=dict)
    message: str = ""


def sweep_table(
    points: Sequence[SweepPoint], parameters: Sequence[str], species: Sequence[str]
) -> str:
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

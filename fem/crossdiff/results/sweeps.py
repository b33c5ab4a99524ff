"""What `sweep` reports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from crossdiff.display import Stored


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


@dataclass(frozen=True)
class Sweep(Stored):
    """`points` holds those that have finished or failed. Point n's run is in points/n."""

    title: str
    status: str
    grid: Mapping[str, tuple[float, ...]]
    points: tuple[SweepPoint, ...]
    folder: Path
    warnings: tuple[str, ...]

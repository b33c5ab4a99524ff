"""What `continue` finds: branches, their points, and the special points among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from crossdiff.arrays import Array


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
    error_estimate: float = 0.0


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
    error: float = 0.0
    """Of `value`, from the mesh and the search."""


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
    error_estimate: float = 0.0
    """The largest relative error in space of any state."""

    @property
    def folds(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "fold")

    @property
    def branch_points(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "branch")

    @property
    def hopf_points(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "hopf")


class DiagramRecorder(Protocol):
    """Keeps a diagram as it grows. Branches are named by their numbers."""

    @property
    def path(self) -> Path: ...
    def open_branch(self, number: int) -> Path: ...
    def add_point(self, branch: int, point: BranchPoint, state: Array) -> None: ...
    def add_special(self, point: SpecialPoint) -> None: ...
    def close_branch(self, branch: Branch) -> None: ...
    def update_summary(self, diagram: Diagram) -> None: ...

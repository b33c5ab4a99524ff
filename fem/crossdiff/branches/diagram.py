"""What `continue` finds: branches, their points, and the special points among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol

from crossdiff.arrays import Array

if TYPE_CHECKING:
    from crossdiff.discrete.problem import Problem

type BranchKind = Literal["steady", "wave", "orbit"]
type PointKind = Literal[
    "fold", "branch", "hopf", "orbit-fold", "orbit-branch", "period-doubling", "torus"
]


@dataclass(frozen=True)
class BranchPoint:
    """A computed solution. `point` is its frame; `arclength` orders it along the branch.

    An orbit's extremes and mean are over its period too, and its eigenvalue is the Floquet exponent.
    """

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
    speed: float | None = None
    period: float | None = None
    leading_multiplier: complex | None = None


@dataclass(frozen=True)
class SpecialPoint:
    """`multiplicity` counts the real eigenvalues, or the pairs, that cross together."""

    kind: PointKind
    value: float
    branch: int
    point: int
    multiplicity: int
    frequency: float | None
    bracket: tuple[float, float]
    converged: bool
    error: float = 0.0
    """Of `value`, from the mesh and the search."""
    period: float | None = None
    speed: float | None = None
    l1: float | None = None
    """The first Lyapunov coefficient of a Hopf point, negative where it is supercritical."""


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
    kind: BranchKind = "steady"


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
    def open_branch(self, number: int, problem: "Problem | None" = None) -> Path:
        """`problem` has the branch's mesh, if that is not the diagram's."""

    def add_point(self, branch: int, point: BranchPoint, state: Array) -> None: ...
    def add_special(self, point: SpecialPoint) -> None: ...
    def close_branch(self, branch: Branch) -> None: ...
    def update_summary(self, diagram: Diagram) -> None: ...

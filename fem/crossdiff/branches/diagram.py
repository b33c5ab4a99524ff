"""What `continue` finds: branches, their points, and the special points among them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from crossdiff.arrays import Array
from crossdiff.display import Stored

type Nodal = Array
"""The last axis has the rank's flat state, and then any numbers that the ranks share."""

type BranchKind = Literal["steady", "wave", "orbit"]
type CurveKind = Literal["fold", "branch", "hopf"]
type OrbitKind = Literal["orbit-fold", "orbit-branch", "period-doubling", "torus"]
type PointKind = CurveKind | OrbitKind | Literal["cusp", "bogdanov-takens"]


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


@dataclass(frozen=True, kw_only=True)
class CurvePoint(BranchPoint):
    """`unstable`, `stable` and the leading eigenvalue leave out those that are critical on the curve."""

    second_value: float
    frequency: float | None
    error: float
    """The distance to a finer mesh's curve, with each parameter as a share of its range."""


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
    second_value: float | None = None
    second_error: float | None = None
    curve: int | None = None
    """In two parameters, `point` is on this curve, and `branch` is where the curve starts."""


@dataclass(frozen=True)
class Branch(Stored):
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
class Curve(Stored):
    """Special points of one kind in two parameters, from one that lies on `branch`."""

    number: int
    kind: CurveKind
    branch: int
    multiplicity: int
    pattern: str
    mode: str
    """The shape of the critical eigenvector at the start."""
    folder: Path
    points: tuple[CurvePoint, ...]
    ends: tuple[str, ...]


@dataclass(frozen=True)
class Diagram(Stored):
    """Branch 0 is the starting one. `points` are the special points of all branches and curves."""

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
    curves: tuple[Curve, ...] = ()
    second_parameter: str | None = None
    second_range: tuple[float, float] | None = None
    second_value: float | None = None
    """That of the branches."""

    @property
    def folds(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "fold")

    @property
    def branch_points(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "branch")

    @property
    def hopf_points(self) -> tuple[SpecialPoint, ...]:
        return tuple(point for point in self.points if point.kind == "hopf")

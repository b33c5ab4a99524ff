"""A validated case: a model with its parameters, domain, boundaries, initial data and times."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import sympy

from crossdiff.case.parameters import Parameters
from crossdiff.case.shipped import shipped_folder
from crossdiff.errors import InputError, SolverError
from crossdiff.model.model import Model
from crossdiff.model.symbols import TIME

SPACE_TOLERANCE = 1e-3
BOX_SHAPES = ("interval", "rectangle", "box")
# The two sides of each axis, low then high.
SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


@dataclass(frozen=True)
class Domain:
    """`size` holds the side lengths of a box shape or the radius; a mesh file has none."""

    shape: Literal["interval", "rectangle", "box", "disk", "sphere", "mesh"]
    size: tuple[float, ...] = ()
    mesh: Path | None = None
    cells: tuple[int, ...] | None = None
    degree: int | None = None
    parameters: frozenset[str] = frozenset()
    """The parameters on which the geometry depends."""
    refine: int = 0
    """How many times each cell of a mesh file is halved along its axes."""
    tolerance: float | None = None
    """The error in space to which the mesh adapts, if the file gives one."""
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    """x, y, z of a box's low corner, or of the centre of a disk or a sphere."""
    periodic: tuple[int, ...] = ()
    """The axes that wrap. For a mesh file, those along which its own links are used."""

    @property
    def adapts(self) -> bool:
        """A mesh that the user chose is kept, unless there is a tolerance."""
        return self.tolerance is not None or not (self.cells or self.mesh)

    @property
    def error_limit(self) -> float:
        return self.tolerance or SPACE_TOLERANCE

    @property
    def is_box(self) -> bool:
        return self.shape in BOX_SHAPES


@dataclass(frozen=True)
class Condition:
    """On `boundary`, `species` has the value or the inflow G·n that `expression` gives."""

    boundary: str
    species: str
    kind: Literal["value", "flux"]
    expression: sympy.Expr

    @property
    def is_zero_flux(self) -> bool:
        return self.kind == "flux" and self.expression == 0


@dataclass(frozen=True)
class InitialData:
    """One expression a species. A species' own symbol in it stands for the data in `source`."""

    expressions: tuple[sympy.Expr, ...]
    equilibrium_symbols: tuple[sympy.Symbol, ...]
    noise_symbols: tuple[sympy.Symbol, ...]
    seed: int = 0
    noise_length: float | None = None
    source: Path | None = None
    source_time: float | None = None

    @property
    def uses_equilibrium(self) -> bool:
        return any(e.has(*self.equilibrium_symbols) for e in self.expressions)


@dataclass(frozen=True)
class Times:
    """`saves` ascends from 0 to `end`."""

    end: float
    saves: tuple[float, ...]
    tolerance: float | None = None
    max_step: float | None = None


@dataclass(frozen=True)
class SolverSettings:
    path: Literal["auto", "tuned", "general"] = "auto"
    linear: Literal["auto", "direct", "krylov"] = "auto"
    petsc: str = ""


@dataclass(frozen=True)
class Case:
    """What `load_case` returns. `document` is the file's content with the overrides applied."""

    path: Path
    title: str
    model: Model
    parameters: Parameters
    equilibrium: Mapping[str, float]
    """A state near the equilibrium that is meant; empty if the file gives none."""
    domain: Domain | None
    regions: Mapping[str, Mapping[str, sympy.Expr]]
    """By region, the parameters that differ there, as expressions of the outer values."""
    boundary: tuple[Condition, ...]
    """Those on `all` come first: where boundaries overlap, the later condition holds."""
    initial: InitialData | None
    time: Times | None
    solver: SolverSettings
    warnings: tuple[str, ...]
    document: Mapping[str, Any] = field(repr=False)

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def label(self) -> str:
        """What a command takes to find this case: a shipped case's name, or else its path."""
        if self.is_shipped:
            return f"{self.path.parent.name}/{self.name}"
        return (
            os.path.relpath(self.path) if self.path.is_relative_to(Path.cwd()) else str(self.path)
        )

    @property
    def is_shipped(self) -> bool:
        return self.path.resolve().parent.parent == shipped_folder()

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def depends_on_time(self) -> bool:
        return self.model.depends_on_time or any(c.expression.has(TIME) for c in self.boundary)

    @property
    def has_zero_flux(self) -> bool:
        return all(condition.is_zero_flux for condition in self.boundary)

    def error(self, message: str) -> InputError:
        """An error about this case; `message` starts with the place, as '[time] end: ...'."""
        return InputError(f"{self.path.name}{',' if message[0] == '[' else ':'} {message}")


@contextlib.contextmanager
def about(case: Case) -> Iterator[None]:
    """Put the case file's name in front of an error that starts with one of its tables.

    Overflow and invalid values are found by checks that name them, so NumPy stays silent.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError:
        raise SolverError(
            "the solution or its coefficients are no longer finite numbers."
        ) from None
    except InputError as error:
        raise (case.error(str(error)) if str(error).startswith("[") else error) from None

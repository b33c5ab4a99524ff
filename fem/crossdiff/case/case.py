"""A validated case: a model with its parameters, domain, boundaries, initial data and times."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import sympy

from crossdiff.case.fields import FieldData
from crossdiff.case.parameters import Parameters
from crossdiff.case.shipped import shipped_folder
from crossdiff.case.stages import Stage
from crossdiff.display import Displayed
from crossdiff.errors import InputError, SolverError
from crossdiff.model.given import Given
from crossdiff.model.growth import Growth
from crossdiff.model.model import Model
from crossdiff.model.names import find_name
from crossdiff.model.signs import is_odd, signed_species
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol

SPACE_TOLERANCE = 1e-3
_SAMPLES = 256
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
    growth: tuple[sympy.Expr, ...] = ()
    """The factor on lengths at the time t: one, or one for each axis. `origin` stays in place."""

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
    """On `boundary`, `species` has the value, the inflow G·n or the ∂u/∂n that `expression` gives."""

    boundary: str
    species: str
    kind: Literal["value", "flux", "gradient"]
    expression: sympy.Expr
    slope: sympy.Expr | None = None
    """∂u/∂n, which an equation of fourth order can have beside its value."""

    @property
    def is_zero_flux(self) -> bool:
        return self.kind == "flux" and self.expression == 0


@dataclass(frozen=True)
class InitialData:
    """One expression a field. A species' own symbol in it stands for the data in `source`."""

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
class NoiseTerm:
    """`amplitude` dW, in Itô's sense. W has the covariance t exp(-r²/(2 `length`²)), or is white for 0."""

    species: str
    amplitude: sympy.Expr
    length: float

    @property
    def vanishes_at_zero(self) -> bool:
        """Then the noise cannot turn a density negative."""
        return bool(self.amplitude.subs(symbol(self.species), 0) == 0)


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
class Case(Displayed):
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
    shapes: Mapping[str, sympy.Expr] = field(default_factory=dict)
    """For each region that a formula gives, the function that is 1 in it and 0 outside."""
    held: tuple[Condition, ...] = ()
    """Values that hold throughout a region, which `boundary` names."""
    fields: Mapping[str, FieldData] = field(default_factory=dict)
    history: Mapping[str, sympy.Expr] = field(default_factory=dict)
    """By species, its values before t = 0, where those are not the initial data."""
    growth: Growth | None = None
    """Set once the case has been written for a domain that stays fixed."""
    noise: tuple[NoiseTerm, ...] = ()
    stages: tuple[Stage, ...] = ()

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
        given = [
            e
            for c in (*self.boundary, *self.held)
            for e in (c.expression, c.slope)
            if e is not None
        ]
        moves = any(e.has(TIME) for e in (*given, *self.shapes.values()))
        return self.model.depends_on_time or moves or bool(self.domain and self.domain.growth)

    @property
    def noise_left_out(self) -> tuple[str, ...]:
        """The warning of every command but a run, if there is noise."""
        return ("[noise] is left out: this result is that of the model without noise.",) * bool(
            self.noise
        )

    @property
    def uses_equilibrium(self) -> bool:
        initial = self.initial
        return bool(
            initial
            and any(
                e.has(*initial.equilibrium_symbols)
                for e in (*initial.expressions, *self.history.values())
            )
        )

    @property
    def has_zero_flux(self) -> bool:
        return not self.held and all(condition.is_zero_flux for condition in self.boundary)

    @cached_property
    def signed(self) -> frozenset[str]:
        """The species that are no densities: as the file lists them, or else as the case suggests."""
        if (listed := self.document.get("signed")) is not None:
            names = self.species * listed if isinstance(listed, bool) else np.ravel(listed).tolist()
            return frozenset(str(find_name(name, self.species)) for name in names)
        if is_odd(self.model, self.parameters):
            return frozenset(self.species)
        known = {name for name, value in self.equilibrium.items() if value < 0}
        return signed_species(self.model, self.parameters, known | self._starting_negative())

    def _starting_negative(self) -> set[str]:
        """As far as samples of the formulas show."""
        domain, initial = self.domain, self.initial
        if initial is None:
            return set()
        free = [*SPACE, *initial.noise_symbols]
        samples = np.random.default_rng(0).uniform(-1, 1, (len(free), _SAMPLES))
        known = {symbol(name): value for name, value in self.parameters.items()} | {TIME: 0.0}
        if domain and domain.size:
            size = np.resize(domain.size, 3)[:, None]
            within = (
                (samples[:3] + 1) / 2
                if domain.is_box
                else samples[:3] / np.linalg.norm(samples[:3], axis=0)
            )
            samples[:3] = np.array(domain.origin)[:, None] + size * within
        usable = {*known, *(free if domain and domain.size else initial.noise_symbols)}
        return {
            name
            for name, e in zip(self.species, initial.expressions, strict=False)
            if e.free_symbols <= usable and all(g.data.samples for g in e.atoms(Given))
            if (values := numeric([e], (*free, *known))(*samples, *known.values())).min()
            < -1e-9 * np.abs(values).max()
        }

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

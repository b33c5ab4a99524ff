"""The keys of a case file and their types."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from crossdiff.case.validation import Table

FORMAT = 1


def _formula(value: Any) -> int | float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("give a number, or an expression in quotes")
    return value


def _formula_or_table(value: Any) -> Any:
    return value if isinstance(value, dict) else _formula(value)


def _formulas(value: Any) -> list[int | float | str]:
    return [_formula(entry) for entry in (value if isinstance(value, list) else [value])]


def _names_or_all(value: Any) -> bool | list[str]:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, bool) or (
        isinstance(names, list) and all(isinstance(name, str) for name in names)
    ):
        return names
    raise ValueError("give true, or a list of names in quotes")


Formula = Annotated[Any, AfterValidator(_formula)]
Formulas = Annotated[Any, AfterValidator(_formulas)]
NamesOrAll = Annotated[Any, AfterValidator(_names_or_all)]
Shape = Literal["interval", "rectangle", "box", "disk", "sphere"]


class DomainTable(Table):
    shape: Shape | None = None
    size: Formulas = None
    radius: Formula = None
    mesh: str | None = None
    cells: Formulas = None
    refine: Annotated[int, Field(ge=0, le=10)] = 0
    degree: Annotated[int, Field(ge=1, le=4)] | None = None
    tolerance: Formula = None
    growth: Formulas = None
    origin: Formulas = None
    periodic: NamesOrAll = False


class ConditionTable(Table):
    value: Formula = None
    flux: Formula = None
    gradient: Formula = None


class HoldTable(Table):
    value: Formula


class NoiseTable(Table):
    amplitude: Formula
    length: Formula = None


class TimeTable(Table):
    end: Formula
    save: Formulas = None
    every: Formula = None
    tolerance: Formula = None
    max_step: Formula = None


class SolverTable(Table):
    path: Literal["auto", "tuned", "general"] = "auto"
    linear: Literal["auto", "direct", "krylov"] = "auto"
    petsc: str = ""


class CaseFile(Table):
    format: Annotated[int, Field(ge=1)] = FORMAT
    title: str = ""
    description: str = ""
    source: str = ""
    assumed: list[str] = Field(default_factory=list)
    signed: NamesOrAll = None
    model: str | None = None
    equations: dict[str, Formula] | None = None
    constraints: dict[str, Formula] = Field(default_factory=dict)
    definitions: dict[str, Formula] = Field(default_factory=dict)
    kernels: dict[str, Formula] = Field(default_factory=dict)
    fields: dict[str, str] = Field(default_factory=dict)
    parameters: dict[str, Formula] = Field(default_factory=dict)
    equilibrium: dict[str, Formula] = Field(default_factory=dict)
    domain: DomainTable | None = None
    region: dict[str, dict[str, Annotated[Any, AfterValidator(_formula_or_table)]]] = Field(
        default_factory=dict
    )
    boundary: dict[str, dict[str, ConditionTable]] = Field(default_factory=dict)
    initial: dict[str, Formula] | None = None
    history: dict[str, Formula] = Field(default_factory=dict)
    noise: dict[str, NoiseTable] = Field(default_factory=dict)
    stages: list[dict[str, Any]] = Field(default_factory=list)
    time: TimeTable | None = None
    solver: SolverTable | None = None
    # These two are checked by the commands that read them.
    sweep: dict[str, Any] = Field(default_factory=dict)
    claims: list[dict[str, Any]] = Field(default_factory=list)

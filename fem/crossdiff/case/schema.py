"""The keys of a case file and their types."""

from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from crossdiff.errors import InputError, unknown

FORMAT = 1


def _formula(value: Any) -> int | float | str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("give a number, or an expression in quotes")
    return value


def _formulas(value: Any) -> list[int | float | str]:
    return [_formula(entry) for entry in (value if isinstance(value, list) else [value])]


Formula = Annotated[Any, AfterValidator(_formula)]
Formulas = Annotated[Any, AfterValidator(_formulas)]
Shape = Literal["interval", "rectangle", "box", "disk", "sphere"]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


class DomainTable(Table):
    shape: Shape | None = None
    size: Formulas = None
    radius: Formula = None
    mesh: str | None = None
    cells: Formulas = None
    refine: Annotated[int, Field(ge=0, le=10)] = 0
    degree: Annotated[int, Field(ge=1, le=4)] | None = None


class ConditionTable(Table):
    value: Formula = None
    flux: Formula = None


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
    assumed: list[str] = []
    model: str | None = None
    equations: dict[str, Formula] | None = None
    parameters: dict[str, Formula] = {}
    equilibrium: dict[str, Formula] = {}
    domain: DomainTable | None = None
    region: dict[str, dict[str, Formula]] = {}
    boundary: dict[str, dict[str, ConditionTable]] = {}
    initial: dict[str, Formula] | None = None
    time: TimeTable | None = None
    solver: SolverTable | None = None
    # These two are checked by the commands that read them.
    sweep: dict[str, Any] = {}
    claims: list[dict[str, Any]] = []


def validate[T: Table](table: type[T], document: Any, within: tuple[str, ...] = ()) -> T:
    """Check `document` against `table`, which stands at the keys `within` of the file."""
    try:
        return table.model_validate(document)
    except ValidationError as failure:
        # A misspelt key is also a missing one; the misspelling is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
    keys = [str(key) for key in error["loc"]]
    match error["type"]:
        case "extra_forbidden":
            message = unknown("key", keys.pop(), _keys_at(table, keys))
            return _refuse((*within, *keys, ""), message)
        case "missing":
            message = f"the key {keys.pop()!r} is missing."
            return _refuse((*within, *keys, ""), message)
        case "literal_error":
            choices = error["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            message = unknown("choice", str(error["input"]), choices)
        case "model_type" if keys[:1] == ["boundary"]:
            message = "write { value = ... } or { flux = ... }."
        case "model_type" | "dict_type":
            message = "this must be a table."
        case _:
            message = error["msg"].removeprefix("Value error, ").replace("Input", "the value") + "."
    return _refuse((*within, *keys), message)


def _refuse(keys: tuple[str, ...], message: str) -> Any:
    *tables, key = keys or ("",)
    place = f"[{'.'.join(tables)}] {key}".strip() if tables else key
    raise InputError(f"{place or 'top level'}: {message}")


def _keys_at(table: type[Table], keys: list[str]) -> list[str]:
    for key in keys:
        if key in table.model_fields:
            table = _table_in(table.model_fields[key].annotation) or table
    return list(table.model_fields)


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)

"""Checks a table of a file with pydantic, and words the first fault for a user."""

from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from crossdiff.errors import InputError, unknown


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)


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
            message = "write { value = ... }, { flux = ... } or { gradient = ... }."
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

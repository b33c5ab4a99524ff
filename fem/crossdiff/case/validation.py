"""Checks a table of a file against an annotated class, and words the first fault for a user.

pydantic's core does the checking. Its Python layer would add a twentieth to a short run's time.
"""

from copy import copy
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, dataclass_transform, get_args, get_origin

from pydantic_core import SchemaValidator, ValidationError
from pydantic_core import core_schema as core

from crossdiff.errors import InputError, unknown


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Table:
    """Each annotation is a key; one without a default must be given.

    `Annotated` adds either a function that checks and converts, or an integer's lowest and highest.
    """

    def __init__(self, **values: Any) -> None:
        for key in self.known_keys():
            setattr(self, key, values[key] if key in values else copy(getattr(self, key)))

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.__annotations__)


def _schema(kind: Any) -> core.CoreSchema:
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Annotated and callable(parts[1]):
        return core.no_info_plain_validator_function(parts[1])
    if origin is Annotated:
        return core.int_schema(ge=parts[1], le=parts[2], strict=True)
    if origin in (Union, UnionType):
        (given,) = (part for part in parts if part is not NoneType)
        return core.nullable_schema(_schema(given))
    if origin is Literal:
        return core.literal_schema(list(parts))
    if origin is list:
        return core.list_schema(_schema(parts[0]), strict=True)
    if origin is dict:
        return core.dict_schema(*map(_schema, parts), strict=True)
    if kind is str:
        return core.str_schema(strict=True)
    if kind is Any:
        return core.any_schema()
    fields = {
        key: core.typed_dict_field(_schema(entry), required=not hasattr(kind, key))
        for key, entry in kind.__annotations__.items()
    }
    table = core.typed_dict_schema(fields, extra_behavior="forbid", strict=True)
    return core.no_info_after_validator_function(lambda values: kind(**values), table)


def validate[T: Table](table: type[T], document: Any, within: tuple[str, ...] = ()) -> T:
    """Check `document` against `table`, which stands at the keys `within` of the file."""
    try:
        return SchemaValidator(_schema(table)).validate_python(document)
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
        case "dict_type" if keys[:1] == ["boundary"] and len(keys) == 3:
            message = "write { value = ... } or { flux = ... }."
        case "dict_type":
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
        table = _table_in(table.__annotations__.get(key)) or table
    return table.known_keys()


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)

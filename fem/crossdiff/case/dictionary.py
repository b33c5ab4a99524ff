"""A case given in Python, as the content that its file would have."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff import limits
from crossdiff.case.python_data import PythonData
from crossdiff.errors import InputError, located

NAME = "case"
"""Stands in messages where the name of a file would."""


def read_dictionary(tables: Mapping[str, Any]) -> dict[str, Any]:
    """A copy, so that later changes to `tables` do not reach the case."""
    try:
        document: dict[str, Any] = as_toml(tables)
    except InputError as error:
        raise InputError(f"{NAME}, {error}") from None
    if len(str(document)) > limits.CASE_FILE_BYTES:
        raise InputError(
            f"{NAME}: the tables are over the limit of {limits.CASE_FILE_BYTES:,} bytes."
        )
    return document


def as_toml(value: Any, keys: tuple[str, ...] = ()) -> Any:
    """NumPy's numbers and arrays, tuples and paths as the types that TOML has. None is no entry.

    `keys` lead to the value from the top of the file.
    """
    if len(keys) > limits.NESTING:
        raise InputError(f"{keys[0]}: a value is nested too deeply.")
    if len(keys) == 2 and keys[0] in ("fields", "initial") and PythonData.can_take(value):
        with located(f"[{keys[0]}] {keys[1]}"):
            return PythonData(value)
    if hasattr(value, "ndim"):
        return np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return [as_toml(entry, (*keys, "")) for entry in value]
    if isinstance(value, Mapping):
        if odd := [key for key in value if not isinstance(key, str)]:
            place = f"[{'.'.join(filter(None, keys))}]: " if keys else "top level: "
            raise InputError(f"{place}the key {odd[0]!r} must be a name in quotes.")
        return {k: as_toml(entry, (*keys, k)) for k, entry in value.items() if entry is not None}
    return str(Path(value).absolute()) if isinstance(value, os.PathLike) else value

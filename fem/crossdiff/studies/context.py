"""What the public functions share: naming the case in errors, parameter ranges, and JSON."""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from crossdiff.case.case import Case
from crossdiff.errors import InputError
from crossdiff.results.folder import write_text


@contextlib.contextmanager
def about(case: Case) -> Iterator[None]:
    """Put the case file's name in front of an error that starts with one of its tables."""
    try:
        yield
    except InputError as error:
        raise (case.error(str(error)) if str(error).startswith("[") else error) from None


def parameter_range(
    case: Case, spelling: str, ends: Sequence[float | str]
) -> tuple[str, float, float]:
    """The parameter that is meant, and its range in ascending order."""
    try:
        name = case.parameters.name(spelling)
        values = sorted(
            case.parameters.evaluate(e if isinstance(e, str) else float(e)) for e in ends
        )
    except InputError as error:
        raise case.error(str(error)) from None
    if len(values) != 2 or values[0] == values[1]:
        raise case.error(f"the range of {name} needs two different numbers.")
    if case.domain and name in case.domain.parameters:
        raise case.error(
            f"{name} sets the size of the domain, which cannot vary here. Fix the size, and "
            f"divide the diffusion by {name}^2 instead."
        )
    return name, values[0], values[1]


def jsonable(value: Any) -> Any:
    """Dataclasses become objects, complex numbers [re, im], and what is not finite null."""
    if dataclasses.is_dataclass(value):
        return {
            f.name: jsonable(getattr(value, f.name)) for f in dataclasses.fields(value) if f.repr
        }
    if isinstance(value, Mapping):
        return {str(key): jsonable(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(entry) for entry in value]
    if isinstance(value, complex):
        return jsonable([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def save_json(path: Path, result: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_text(path, json.dumps({"format": 1} | jsonable(result), indent=1) + "\n")

"""Results without a mesh, as JSON, text and pictures. Writing them starts no MPI."""

import dataclasses
import json
import math
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from crossdiff.results.layout import CASE, replacing, write_text
from crossdiff.runtime.launcher import is_root

if TYPE_CHECKING:  # commands that read no case do not wait for SymPy
    from crossdiff.case.case import Case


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


def store_document[T](
    result: T,
    out: str | os.PathLike[str] | None,
    name: str,
    pictures: Mapping[str, Callable[[Path], object]],
    texts: Mapping[str, str] | None = None,
) -> T:
    """Write the JSON file `name` and the other files into `out`. A result with `files` lists them."""
    if out is None:
        return result
    if hasattr(result, "files"):
        files = tuple(Path(out, each) for each in (name, *(texts or ()), *pictures))
        result = dataclasses.replace(result, files=files)  # type: ignore[type-var]
    if is_root():
        save_json(Path(out, name), result)
        for each, text in (texts or {}).items():
            write_text(Path(out, each), text)
        for each, draw in pictures.items():
            draw(Path(out, each))
    return result


def store_case(folder: Path, case: "Case", text: str) -> None:
    """The case's `text`, and beside it the data that a script has given."""
    if kept := {name: data.samples for name, data in case.fields.items() if data.samples}:
        document = tomllib.loads(text)
        files = dict(zip(case.fields, document["fields"].values(), strict=True))
        for name, samples in kept.items():
            files[name] = case.fields[name].path.name
            with replacing(folder / files[name], durable=True) as draft:
                draft.write_bytes(samples.as_file)
        text = tomli_w.dumps(document | {"fields": files})
    write_text(folder / CASE, text)


def store_page(file: Path, render: Callable[[], str]) -> None:
    if is_root():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_text(file, render())


def drawn_once[T](draw: Callable[[], T], elsewhere: T) -> T:
    """What the first rank draws. The others get `elsewhere`, and do not wait."""
    return draw() if is_root() else elsewhere

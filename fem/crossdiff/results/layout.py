"""The entries of a results folder, and files that are written whole or not at all."""

import contextlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from crossdiff.errors import InputError

FORMAT = 1
SUMMARY, CASE, SERIES, SOLUTION = "summary.json", "case.toml", "series.csv", "solution.pvd"
FRAMES, CHECKPOINT, FIGURES = "frames", "checkpoint", "figures"


@contextlib.contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A file to write, which then takes the place of `path` whole or not at all."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        if durable:
            flush_to_disk(draft)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


def flush_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_text(path: Path, text: str, durable: bool = False) -> None:
    with replacing(path, durable) as draft:
        draft.write_text(text, "utf-8")


def write_json(path: Path, document: dict[str, Any], durable: bool = False) -> None:
    write_text(path, json.dumps({"format": FORMAT} | document, indent=1) + "\n", durable)


def read_json(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_text("utf-8"))
        version = int(document["format"])
    except FileNotFoundError:
        raise InputError(f"{path.parent} holds no results: {path.name} is missing.") from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged, or is not from crossdiff.") from None
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, which needs a newer crossdiff.")
    return document


def add_warnings(folder: Path, warnings: Iterable[str]) -> None:
    summary = read_json(folder / SUMMARY)
    write_json(folder / SUMMARY, summary | {"warnings": [*summary["warnings"], *warnings]})


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

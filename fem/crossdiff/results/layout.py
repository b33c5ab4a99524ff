"""The entries of a results folder, and files that are written whole or not at all."""

import contextlib
import ctypes
import errno
import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from crossdiff.errors import InputError

FORMAT = 1
SUMMARY, CASE, SERIES, SOLUTION = "summary.json", "case.toml", "series.csv", "solution.pvd"
FRAMES, CHECKPOINT, FIGURES = "frames", "checkpoint", "figures"
# A folder cannot be opened or resumed without these, so a crash must leave the old or the new.
_ALWAYS_DURABLE = (SUMMARY, CASE)
# What this process has written, and the system may still hold in memory only.
_unflushed: set[Path] = set()
_postponed_until = ContextVar("postponed_until", default=0.0)


@contextlib.contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """A file to write, which then takes the place of `path` whole or not at all."""
    draft = path.with_name(f".{path.name}.part")
    try:
        yield draft
        if durable or path.name in _ALWAYS_DURABLE:
            flush_to_disk(draft)
        draft.replace(path)
        if durable:
            flush_to_disk(path.parent)
        else:
            _unflushed.add(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextlib.contextmanager
def flushing_postponed(seconds: float) -> Iterator[None]:
    """Nothing waits for the disk at first. A later `flush_written` makes up for that."""
    token = _postponed_until.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _postponed_until.reset(token)
        _unflushed.clear()


def is_flushing_postponed() -> bool:
    return time.monotonic() < _postponed_until.get()


def flush_file_system(folder: Path) -> None:
    """One wait for all files, where there are too many to flush each."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        getattr(ctypes.CDLL(None), "syncfs", lambda _: os.sync())(descriptor)
    finally:
        os.close(descriptor)


def flush_to_disk(path: Path) -> None:
    if is_flushing_postponed():
        _unflushed.add(path)
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not all file systems sync a folder
            raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)


def flush_written(folder: Path) -> None:
    """Puts on disk what this process has written into `folder`, and the names that lead to it.

    Each rank must do so itself, as no machine can flush what another one holds.
    """
    if is_flushing_postponed():
        return
    files = [path for path in _unflushed if path.is_relative_to(folder)]
    _unflushed.clear()
    folders = {up for parent in {path.parent for path in files} for up in (parent, *parent.parents)}
    for path in (*files, *(up for up in folders if up.is_relative_to(folder))):
        with contextlib.suppress(FileNotFoundError):  # an earlier run's, and since removed
            flush_to_disk(path)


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

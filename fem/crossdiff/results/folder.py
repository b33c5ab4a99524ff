"""Claims a results folder: no earlier results are lost, and no two writers share it."""

import contextlib
import fcntl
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
# What any command may leave in a results folder, and so what --overwrite removes.
_ENTRIES = (
    *(SOLUTION, CHECKPOINT, SERIES, FRAMES, FIGURES, CASE, "check.csv"),
    *("branches", "branches.csv", "points.csv", "solutions", "sweep.csv", "points", ".finer"),
)
_LOCK = ".lock"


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


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


class Claim:
    """The lock on a folder. The system frees it when the process ends, however that happens."""

    def __init__(self, folder: Path, overwrite: bool = False, resume: bool = False) -> None:
        self.folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / _LOCK).open("a")
        except OSError as error:
            raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
        try:
            self._acquire()
            self._check(overwrite or resume)
        except InputError:
            self.release()
            raise

    def _acquire(self) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {self.folder}. Wait for it, or choose another --out."
            ) from None
        except OSError:  # a cluster file system without locks
            pass

    def _check(self, may_reuse: bool) -> None:
        present = [name for name in (SUMMARY, *_ENTRIES) if os.path.lexists(self.folder / name)]
        if not present:
            return
        try:
            read_json(self.folder / SUMMARY)
        except InputError:
            raise InputError(
                f"{self.folder / present[0]} is in the way, and this crossdiff did not write it. "
                "Choose another --out."
            ) from None
        if not may_reuse:
            raise InputError(
                f"{self.folder} already holds results. Choose another --out, or pass --overwrite "
                "to replace them; a run or a sweep can also go on with --resume."
            )

    def clear(self) -> None:
        """Remove earlier results. The summary stays, as the mark of whose folder this is."""
        remove(self.folder / name for name in _ENTRIES)

    def release(self) -> None:
        self._lock.close()

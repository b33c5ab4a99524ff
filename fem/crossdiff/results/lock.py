"""The lock of a folder's writer. The system frees it when the process ends, however that happens."""

import contextlib
import fcntl
import platform
import time
from pathlib import Path
from typing import TextIO

from crossdiff.errors import InputError
from crossdiff.results.layout import SUMMARY

_LOCK = ".lock"
# A reader holds the lock for an instant, to see whether it is free.
_TRIES, _PAUSE_SECONDS = 10, 0.02
# Some cluster file systems lock within each machine only. So a writer on another machine must
# also have been silent for this long: ten times the interval of a run's checkpoints.
_SILENT_SECONDS = 600


def take_lock(folder: Path) -> TextIO:
    """The lock is held until this file is closed. It names the writer's machine."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / _LOCK).open("a", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}.") from None
    for _ in range(_TRIES):
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            machine = platform.node()
        except BlockingIOError:
            time.sleep(_PAUSE_SECONDS)
            continue
        except OSError:  # a cluster file system without locks, where a free lock tells nothing
            machine = ""
        with contextlib.suppress(OSError):  # a full disk is reported at the first result
            (folder / _LOCK).write_text(machine, "utf-8")
        return file
    file.close()
    raise InputError(f"another run is writing to {folder}. Wait for it, or choose another --out.")


def writer_is_gone(folder: Path, kind: str | None) -> bool:
    """Whether nothing writes to `folder` any more. In doubt, something does."""
    # branches/N and solutions/N are under the lock of the folder that holds them.
    is_nested = kind != "run" and not (folder / _LOCK).exists()
    path = (folder.resolve().parent.parent if is_nested else folder) / _LOCK
    machine = ""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            machine = file.read()
    except BlockingIOError:
        return False
    except OSError:  # a copy without its lock, or a file system without locks
        pass
    silence = time.time() - (folder / SUMMARY).stat().st_mtime
    return machine == platform.node() or silence > _SILENT_SECONDS

"""Compiles weak forms and C kernels once, into a cache that survives a killed process."""

import contextlib
import ctypes
import fcntl
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from crossdiff.errors import InputError
from crossdiff.runtime.libraries import dolfinx
from crossdiff.runtime.ranks import on_root, together

_ADVICE = "`crossdiff doctor` says how to mend it."


@cache
def processor_features() -> str:
    """Empty if they cannot be told."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith("flags")), "")
    return ""


@cache
def _flags() -> list[str]:
    """For this processor. Its features are named in a flag, and so in the key of the compiled
    code, as the nodes of a cluster share a cache but not always a processor."""
    features = processor_features()
    name = f"-DPROCESSOR={zlib.crc32((platform.machine() + features).encode())}"
    return ["-O3", "-g0", "-fno-math-errno", name, *["-march=native"] * bool(features)]


@cache
def cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    with contextlib.suppress(OSError):
        (home / "crossdiff").mkdir(parents=True, exist_ok=True)
        if os.access(home / "crossdiff", os.W_OK):
            return home / "crossdiff"
    raise InputError(
        f"the cache of compiled forms cannot be written in {home}. Set XDG_CACHE_HOME to a "
        "folder that you can write to."
    )


@contextlib.contextmanager
def _sole_compiler(folder: Path) -> Iterator[None]:
    """What a killed compilation has left in `folder` would make FFCx wait for it, so it is removed."""
    if (complete := folder / "complete").exists():
        yield
        return
    with (cache_folder() / "lock").open("a") as lock:
        with contextlib.suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not complete.exists():
                shutil.rmtree(folder)
        yield
        complete.touch()


def _digest(*key: object) -> str:
    return hashlib.sha256(repr((*key, _flags())).encode()).hexdigest()[:32]


def compile_form(form: Any, comm: Any) -> Any:
    folder = cache_folder() / f"form_{_digest(form.signature(), dolfinx.__version__, sys.version)}"
    options = {"cache_dir": folder, "timeout": 600, "cffi_extra_compile_args": _flags()}
    try:
        with _sole_compiler(folder) if comm.rank == 0 else contextlib.nullcontext():
            return dolfinx.fem.form(form, jit_options=options)
    except Exception as error:  # cffi, setuptools and DOLFINx each have their own kinds
        cause = str(error).strip().splitlines()[-1][:200] if str(error).strip() else repr(error)
        raise InputError(f"a weak form could not be compiled ({cause}). {_ADVICE}") from None


def compile_library(key: str, source: Callable[[], str], comm: Any) -> ctypes.CDLL:
    """The C code that `source` writes, loaded. It is written only if `key` is new."""
    path = cache_folder() / f"kernel_{_digest(key)}.so"
    on_root(comm, lambda: _build(path, source))
    with together(comm):
        _build(path, source)  # another machine may have a cache of its own
    return ctypes.CDLL(str(path))


def _build(path: Path, source: Callable[[], str]) -> None:
    if path.exists():
        return
    compiler = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        built = Path(folder, path.name)
        command = [
            *compiler,
            *_flags(),
            "-fPIC",
            "-shared",
            "-x",
            "c",
            "-",
            "-o",
            str(built),
            "-lm",
        ]
        try:
            subprocess.run(command, input=source(), text=True, capture_output=True, check=True)
        except FileNotFoundError:
            raise InputError(f"the C compiler {compiler[0]!r} is missing. {_ADVICE}") from None
        except subprocess.CalledProcessError as error:
            raise InputError(f"the C compiler failed ({error.stderr[:200]}). {_ADVICE}") from None
        built.replace(path)

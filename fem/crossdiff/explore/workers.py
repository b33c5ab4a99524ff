"""An object in a process of its own, so that nothing it does can stall or end the server."""

import asyncio
import contextlib
import gc
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from importlib import import_module
from typing import Any

from crossdiff import limits
from crossdiff.errors import CrossdiffError, SolverError
from crossdiff.explore.documents import FILE
from crossdiff.runtime.launcher import LAUNCHER_PREFIXES, LONE_PROCESS

_LENGTH_BYTES = 8
# A case beyond this is for `run`: its frames would take seconds, and a typo must not fill the memory.
MOST_UNKNOWNS = 2_000_000


class WorkerGone(SolverError):
    """The process has been stopped, or has crashed."""


class Worker:
    """Holds `module.name(*arguments)`. The first call starts the process, and so does one after `stop`."""

    def __init__(self, module: str, name: str, *arguments: Any, niceness: int = 0) -> None:
        self._recipe = module, name, arguments, niceness
        self._process: asyncio.subprocess.Process | None = None

    async def call(self, method: str, *arguments: Any) -> Any:
        """One at a time. Raises what the method raises, as a `CrossdiffError`."""
        try:
            if (process := self._process) is None:
                process = self._process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", __name__),
                    stdin=asyncio.subprocess.PIPE,
                    stdout=asyncio.subprocess.PIPE,
                    env=_environment(),
                    start_new_session=True,  # a compiler that it runs is stopped with it
                )
                await _send(process, self._recipe)
            await _send(process, (method, arguments))
            assert process.stdout is not None
            length = int.from_bytes(await process.stdout.readexactly(_LENGTH_BYTES))
            result, error = pickle.loads(await process.stdout.readexactly(length))
        except (asyncio.IncompleteReadError, ConnectionError):
            was_stopped = self._process is not process
            if not was_stopped:
                self.stop()
            raise WorkerGone(
                "cancelled." if was_stopped else "the process has crashed, or run out of memory."
            ) from None
        if error:
            raise error
        return result

    def stop(self) -> None:
        process, self._process = self._process, None
        if process and process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

    async def close(self) -> None:
        process = self._process
        self.stop()
        if process:
            await process.communicate()


def _environment() -> dict[str, str]:
    """That of a process on its own, even if a launcher has started the server as its only rank."""
    own = {
        name: value for name, value in os.environ.items() if not name.startswith(LAUNCHER_PREFIXES)
    }
    return LONE_PROCESS | own | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


async def _send(process: asyncio.subprocess.Process, content: Any) -> None:
    assert process.stdin is not None
    process.stdin.write(pickle.dumps(content))
    await process.stdin.drain()


def error_text(error: Exception) -> str:
    """On the page a case has no file name."""
    return str(error).removeprefix(f"{FILE}, ").removeprefix(f"{FILE}: ")


def _worded(error: Exception) -> CrossdiffError:
    if isinstance(error, CrossdiffError):
        return error
    if os.environ.get("CROSSDIFF_TRACEBACK"):
        traceback.print_exception(error)
    if isinstance(error, MemoryError):
        return SolverError("out of memory. Use a coarser mesh.")
    cause = (str(error).strip().splitlines() or [""])[-1][:200]
    return SolverError(f"crossdiff itself has failed ({type(error).__name__}: {cause}).")


def _end_with_the_server(server: int) -> None:
    while os.getppid() == server:
        time.sleep(1)
    os.killpg(0, signal.SIGKILL)


def _serve() -> None:
    calls, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # PETSc may print
    threading.Thread(target=_end_with_the_server, args=(os.getppid(),), daemon=True).start()
    limits.UNKNOWNS = MOST_UNKNOWNS
    with contextlib.suppress(EOFError, BrokenPipeError):
        module, name, arguments, niceness = pickle.load(calls)
        os.nice(niceness)
        held = None
        while True:
            method, given = pickle.load(calls)
            try:
                if held is None:
                    held = getattr(import_module(module), name)(*arguments)
                    gc.freeze()  # or collecting among the libraries' objects would drop frames
                content = pickle.dumps((getattr(held, method)(*given), None))
            except Exception as error:
                content = pickle.dumps((None, _worded(error)))
            results.write(len(content).to_bytes(_LENGTH_BYTES) + content)
            results.flush()


if __name__ == "__main__":
    _serve()

"""Starts MPI, PETSc and DOLFINx in the order that they need, and keeps the ranks in step.

Every other module takes `MPI`, `PETSc`, `SLEPc`, `dolfinx` and its `petsc_assembly` from here.
"""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from types import TracebackType
from typing import Any

from crossdiff.errors import CrossdiffError, DiskError, InputError
from crossdiff.launch import is_alone, launched_ranks


def _cannot_load(error: Exception) -> InputError:
    return InputError(
        f"DOLFINx, PETSc or MPI cannot be loaded ({error}). `crossdiff doctor` says how to mend it."
    )


# UCX probes every network device at start-up and fails on some. One machine needs none of them.
if is_alone() or os.environ.get("MPI_LOCALNRANKS") == str(launched_ranks()):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
# With more ranks than cores, a waiting rank must give way to the one that it waits for.
if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "200")
try:
    with contextlib.suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401
    # isort: off
    from mpi4py import MPI
    from petsc4py import PETSc
    import dolfinx
    # isort: on
except (ImportError, RuntimeError) as error:
    raise _cannot_load(error) from None

__all__ = ["MPI", "PETSc", "dolfinx"]
# A run on the tuned path needs neither of these, so they load on first use.
_LATER = {"SLEPc": "slepc4py.SLEPc", "petsc_assembly": "dolfinx.fem.petsc"}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(name)
    try:
        return import_module(_LATER[name])
    except (ImportError, RuntimeError) as error:
        raise _cannot_load(error) from None


PETSc.Sys.popSignalHandler()  # it prints a crash report for a closed pipe, and for SIGTERM

if launched_ranks() > 1 and MPI.COMM_WORLD.size == 1:
    raise InputError(
        f"this mpirun belongs to another MPI and has started {launched_ranks()} separate copies. "
        f"Use the mpirun of this environment ({os.path.dirname(sys.executable)})."
    )

# How long a failing rank waits for the others to fail in the same way before it aborts them.
_PATIENCE_SECONDS = 5.0
_FAILURES = MPI.COMM_WORLD.Dup()


def end_all_ranks(announce: Callable[[], None], status: int) -> None:
    """Have one rank announce a failure. If the others have not failed too, abort them."""
    agreed, deadline = _FAILURES.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    for other in range(_FAILURES.rank + 1, _FAILURES.size):
        _FAILURES.Isend(b"", other).Free()
    while not agreed.Test():
        if time.monotonic() > deadline:
            if _FAILURES.Iprobe():  # a lower rank has failed as well, and will speak
                time.sleep(_PATIENCE_SECONDS)
            announce()
            sys.stderr.flush()
            time.sleep(0.2)  # lets mpirun forward the message
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            MPI.COMM_WORLD.Abort(status)
        time.sleep(0.01)
    for other in range(_FAILURES.rank):
        _FAILURES.Recv(bytearray(), other)
    if _FAILURES.rank == 0:
        announce()
    _FAILURES.Barrier()


def _on_uncaught(kind: type[BaseException], error: BaseException, tb: TracebackType | None) -> None:
    status = error.exit_status if isinstance(error, CrossdiffError) else 1
    end_all_ranks(lambda: _previous_hook(kind, error, tb), status)


if MPI.COMM_WORLD.size > 1:
    # Shutting SLEPc down is collective, so a rank that alone had loaded it would wait for ever.
    __getattr__("SLEPc")
    _previous_hook, sys.excepthook = sys.excepthook, _on_uncaught
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import threadpoolctl

        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for a BLAS that is loaded later
        threadpoolctl.threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"] or 1))


@contextlib.contextmanager
def together(comm: Any) -> Iterator[None]:
    """An error on any rank inside is raised on every rank. Make no collective call inside."""
    failure: CrossdiffError | None = None
    try:
        yield
    except CrossdiffError as error:
        failure = error
    except OSError as error:
        failure = DiskError(f"{error.filename or 'writing'}: {error.strerror or error}.")
    if first := next(filter(None, comm.allgather(failure)), None):
        raise first from None


def on_root[T](comm: Any, work: Callable[[], T]) -> T:
    """Do `work` on rank 0 alone, and give its result or its error to every rank."""
    with together(comm):
        try:
            result = work() if comm.rank == 0 else None
        finally:
            rest_until_all_arrive(comm)
    return comm.bcast(result)


def rest_until_all_arrive(comm: Any) -> None:
    """A barrier that leaves the core free while it waits."""
    arrived, pause = comm.Ibarrier(), 1e-5
    while not arrived.Test():
        time.sleep(pause := min(2 * pause, 0.02))

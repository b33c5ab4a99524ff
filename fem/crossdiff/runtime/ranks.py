"""Keeps the ranks in step: they agree on errors, and wait for work that one does alone."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from crossdiff.errors import CrossdiffError, DiskError, InputError
from crossdiff.runtime.libraries import MPI, PETSc, failures

ALL_RANKS, THIS_RANK = MPI.COMM_WORLD, MPI.COMM_SELF
# A communicator keeps our duplicate of it, which is freed with it, and a duplicate its mark.
_DUPLICATE = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())
_IS_OURS = MPI.Comm.Create_keyval()


def own_communicator(comm: Any) -> Any:
    """The ranks of `comm`, by default all, where no message meets a receive of the caller's."""
    comm = ALL_RANKS if comm is None else comm
    comm = comm.tompi4py() if isinstance(comm, PETSc.Comm) else comm
    if comm == MPI.COMM_NULL:
        raise InputError("comm is MPI.COMM_NULL. Only the ranks of a communicator make the call.")
    if not isinstance(comm, MPI.Intracomm):
        raise InputError(f"comm must be an intracommunicator of mpi4py, not {type(comm).__name__}.")
    if comm.Get_attr(_IS_OURS):
        return comm
    if comm.size == ALL_RANKS.size:
        failures.connect_all_ranks()
    if comm.Get_attr(_DUPLICATE) is None:
        duplicate = comm.Dup()
        duplicate.Set_attr(_IS_OURS, True)
        comm.Set_attr(_DUPLICATE, duplicate)
    return comm.Get_attr(_DUPLICATE)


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

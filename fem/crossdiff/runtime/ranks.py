"""Keeps the ranks in step: they agree on errors, and wait for work that one does alone."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from crossdiff.errors import CrossdiffError, DiskError
from crossdiff.runtime.libraries import MPI

ALL_RANKS, THIS_RANK = MPI.COMM_WORLD, MPI.COMM_SELF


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

"""Ends all ranks, with one message, after an error that they may not all have met.

`libraries` loads this on every rank, as soon as MPI has started.
"""

import os
import sys
import time
from collections.abc import Callable
from types import TracebackType

from mpi4py import MPI

from crossdiff.errors import CrossdiffError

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


def end_all_ranks_if_uncaught() -> None:
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, tb: TracebackType | None) -> None:
        status = error.exit_status if isinstance(error, CrossdiffError) else 1
        end_all_ranks(lambda: previous(kind, error, tb), status)

    sys.excepthook = hook

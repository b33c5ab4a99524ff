"""Ends all ranks, with one message, after an error that they may not all have met.

`libraries` loads this as soon as MPI has started.
"""

import os
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

from mpi4py import MPI

from crossdiff.errors import CrossdiffError

# How long a failing rank waits for the others to fail in the same way before it aborts them.
_PATIENCE_SECONDS = 5.0
# A communicator of all ranks for this alone, once they have all been in one call.
_channel: Any = MPI.COMM_SELF if MPI.COMM_WORLD.size == 1 else None


def connect_all_ranks() -> None:
    """Every rank of the world must make this call."""
    global _channel
    if _channel is None:
        _channel = MPI.COMM_WORLD.Dup()


def end_all_ranks(announce: Callable[[], None], status: int) -> None:
    """Have one rank announce a failure. If the others have not failed too, abort them."""
    if _channel is None:  # the ranks take turns, and the first to speak ends the others
        time.sleep(_PATIENCE_SECONDS * MPI.COMM_WORLD.rank / MPI.COMM_WORLD.size)
        _abort(announce, status)
    agreed, deadline = _channel.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    for other in range(_channel.rank + 1, _channel.size):
        _channel.Isend(b"", other).Free()
    while not agreed.Test():
        if time.monotonic() > deadline:
            if _channel.Iprobe():  # a lower rank has failed as well, and will speak
                time.sleep(_PATIENCE_SECONDS)
            _abort(announce, status)
        time.sleep(0.01)
    for other in range(_channel.rank):
        _channel.Recv(bytearray(), other)
    if _channel.rank == 0:
        announce()
    _channel.Barrier()


def _abort(announce: Callable[[], None], status: int) -> None:
    announce()
    sys.stderr.flush()
    time.sleep(0.2)  # lets mpirun forward the message
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    MPI.COMM_WORLD.Abort(status)


def end_all_ranks_if_uncaught() -> None:
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, tb: TracebackType | None) -> None:
        status = error.exit_status if isinstance(error, CrossdiffError) else 1
        end_all_ranks(lambda: previous(kind, error, tb), status)

    sys.excepthook = hook

"""Copies chosen entries of an array between ranks, as a C pass that a `Chain` can hold."""

import ctypes
import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.space.cells import Indices
from crossdiff.space.chain import Pass, function_address
from crossdiff.space.passes import Record, load_passes
from crossdiff.space.runtime import MPI

type Places = Mapping[int, Indices]

_COPY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.Free())


def _private(comm: Any) -> Any:
    """A copy of `comm`, on which no message meets one of the user's own script."""
    if comm.Get_attr(_COPY) is None:
        comm.Set_attr(_COPY, comm.Dup())
    return comm.Get_attr(_COPY)


def _free(requests: list[Any]) -> None:
    if not MPI.Is_finalized():
        for request in requests:
            request.Free()


def exchange(comm: Any, array: NDArray[Any], sent: Places, received: Places) -> list[Pass]:
    """By the other rank, the flat places in `array` that go to it, and that come from it.

    All ranks call this together. A single rank needs no pass.
    """
    if comm.size == 1:
        return []
    comm, sides, requests = _private(comm), [], []
    for places, prepare in ((received, comm.Recv_init), (sent, comm.Send_init)):
        flat = np.concatenate([np.empty(0, int), *places.values()], axis=None).astype(np.int64)
        buffer = np.empty(len(flat), array.dtype)
        parts = np.split(buffer, np.cumsum([part.size for part in places.values()], dtype=int))
        requests += [prepare(p, rank) for rank, p in zip(places, parts, strict=False) if p.size]
        sides.append(Record(len(flat), flat, buffer))
    mpi = ctypes.CDLL(MPI.__file__)
    data = Record(
        *(function_address(mpi.MPI_Start), function_address(mpi.MPI_Wait)),
        np.empty(MPI._sizeof(MPI.Status), np.uint8),
        *(len(requests), np.array([MPI._addressof(request) for request in requests], np.int64)),
        *(sides[1], sides[0], array),
    )
    weakref.finalize(data, _free, requests)
    return [Pass(load_passes("exchange.c", 1, array.dtype, comm).exchange, data)]


def ghost_exchange(comm: Any, rows: NDArray[Any], ghosts: Indices) -> list[Pass]:
    """Fills the last rows from their owners. `ghosts` holds their global numbers, ascending."""
    owned = len(rows) - len(ghosts)
    firsts = np.cumsum([0, *comm.allgather(owned)])
    cuts = np.searchsorted(ghosts, firsts[1:-1])
    asked = [numbers - firsts[comm.rank] for numbers in comm.alltoall(np.split(ghosts, cuts))]
    copies = np.split(np.arange(owned, len(rows)), cuts)
    sent, received = (
        {rank: rows.shape[1] * r[:, None] + np.arange(rows.shape[1]) for rank, r in enumerate(side)}
        for side in (asked, copies)
    )
    return exchange(comm, rows, sent, received)

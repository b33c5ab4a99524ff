"""Shares independent jobs among the ranks. Alone, it starts no MPI."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from crossdiff.launch import launched_ranks


def shared_map[T, R](work: Callable[[T], R], jobs: Sequence[T]) -> list[R]:
    """The results in the jobs' order, on every rank. One rank's error is raised on all."""
    if launched_ranks() == 1 and "mpi4py.MPI" not in sys.modules:
        return [work(job) for job in jobs]
    from crossdiff.space.runtime import MPI, rest_until_all_arrive, together

    comm, mine = MPI.COMM_WORLD, []
    with together(comm):
        try:
            mine = [work(job) for job in jobs[comm.rank :: comm.size]]
        finally:
            rest_until_all_arrive(comm)
    results: list[Any] = [None] * len(jobs)
    for rank, theirs in enumerate(comm.allgather(mine)):
        results[rank :: comm.size] = theirs
    return results

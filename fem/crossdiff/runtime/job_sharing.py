"""Shares independent jobs among the ranks. Alone, it starts no MPI."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from crossdiff.runtime.launcher import has_terminal, may_have_other_ranks
from crossdiff.runtime.signals import StopRequest


def shared_map[T, R](work: Callable[[T], R], jobs: Sequence[T]) -> list[R]:
    """The results in the jobs' order, on every rank. One rank's error is raised on all."""
    if not may_have_other_ranks() and "mpi4py.MPI" not in sys.modules:
        return [work(job) for job in jobs]
    from crossdiff.runtime.ranks import own_communicator, rest_until_all_arrive, together

    comm, mine = own_communicator(None), []
    with together(comm):
        try:
            mine = [work(job) for job in jobs[comm.rank :: comm.size]]
        finally:
            rest_until_all_arrive(comm)
    results: list[Any] = [None] * len(jobs)
    for rank, theirs in enumerate(comm.allgather(mine)):
        results[rank :: comm.size] = theirs
    return results


def share_until_stopped[T](work: Callable[[T], bool], jobs: Sequence[T], label: str) -> None:
    """With a progress bar. A rank skips its other jobs after a signal, or if one returns False."""
    from tqdm import tqdm

    from crossdiff.runtime.ranks import ALL_RANKS

    total, silent = len(jobs[:: ALL_RANKS.size]), not has_terminal()
    with StopRequest() as stop, tqdm(total=total, desc=label, leave=False, disable=silent) as bar:

        def one(job: T) -> None:
            if not stop.signal and not work(job):
                stop.signal = 1
            bar.update()

        shared_map(one, jobs)

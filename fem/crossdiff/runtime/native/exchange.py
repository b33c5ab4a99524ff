"""Copies chosen entries of an array between ranks by PetscSF, as a step of a `ShellOperator`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Indices
from crossdiff.runtime.compiling import compile_library
from crossdiff.runtime.libraries import MPI, PETSc
from crossdiff.runtime.native.shell_operator import CStep, function_address, petsc_function
from crossdiff.runtime.native.structs import Struct

type Places = Mapping[int, Indices]


def exchange(comm: Any, array: NDArray[Any], sent: Places, received: Places) -> list[CStep]:
    """By the other rank, the flat places in `array` that go to it, and that come from it.

    All ranks call this together, and run its step together. A single rank needs none.
    """
    if comm.size == 1:
        return []
    none, ranks = np.empty(0, int), range(comm.size)
    roots = comm.alltoall([sent.get(rank, none).ravel() for rank in ranks])
    leaves = np.concatenate([received.get(rank, none).ravel() for rank in ranks])
    sources = np.column_stack([np.repeat(ranks, [len(r) for r in roots]), np.concatenate(roots)])
    forest = PETSc.SF().create(comm)
    forest.setGraph(array.size, leaves.astype(PETSc.IntType), sources.astype(PETSc.IntType))
    forest.setUp()
    halves = (function_address(petsc_function(f"PetscSFBcast{half}")) for half in ("Begin", "End"))
    unit = MPI.FLOAT if array.dtype == np.float32 else MPI.DOUBLE
    data = Struct(*halves, forest.handle, unit.handle, MPI.REPLACE.handle, array, owner=forest)
    source = Path(__file__).with_suffix(".c").read_text("utf-8")
    return [CStep(compile_library(source, lambda: source, comm).exchange, data)]


def ghost_exchange(comm: Any, rows: NDArray[Any], ghosts: Indices) -> list[CStep]:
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

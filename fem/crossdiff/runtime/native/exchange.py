"""Copies chosen entries of an array between ranks by PetscSF, as a step of a `ShellOperator`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array, Indices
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


def _asked_rows(comm: Any, owned: int, ghosts: Indices) -> tuple[list[Indices], list[Indices]]:
    """By the other rank: the own rows that it copies, and the rows that are copies of its own."""
    firsts = np.cumsum([0, *comm.allgather(owned)])
    cuts = np.searchsorted(ghosts, firsts[1:-1])
    asked = [numbers - firsts[comm.rank] for numbers in comm.alltoall(np.split(ghosts, cuts))]
    return asked, np.split(np.arange(owned, owned + len(ghosts)), cuts)


def _flat(rows: Sequence[Indices], width: int) -> Places:
    return {rank: width * own[:, None] + np.arange(width) for rank, own in enumerate(rows)}


def ghost_exchange(comm: Any, rows: NDArray[Any], ghosts: Indices) -> list[CStep]:
    """Fills the last rows from their owners. `ghosts` holds their global numbers, ascending."""
    asked, copies = _asked_rows(comm, len(rows) - len(ghosts), ghosts)
    return exchange(comm, rows, _flat(asked, rows.shape[1]), _flat(copies, rows.shape[1]))


def ghost_return(
    comm: Any, owned: int, ghosts: Indices, width: int
) -> tuple[Array, Indices, list[CStep]]:
    """An array of the owned rows, the ghosts, and then the other ranks' copies of owned rows.

    With it come the owned rows that these last ones copy, and the step that fetches them.
    """
    asked, copies = _asked_rows(comm, owned, ghosts)
    ends = np.cumsum([owned + len(ghosts), *map(len, asked)])
    rows, arriving = np.zeros((ends[-1], width)), [*map(np.arange, ends[:-1], ends[1:])]
    steps = exchange(comm, rows, _flat(copies, width), _flat(arriving, width))
    return rows, np.concatenate(asked), steps

"""The fronts of a sparse matrix: groups of nodes that are eliminated together, as one dense block."""

import ctypes
import zlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Indices
from crossdiff.runtime.compiling import compile_library
from crossdiff.runtime.libraries import MPI, PETSc
from crossdiff.runtime.native.shell_operator import function_address, petsc_function
from crossdiff.runtime.native.structs import Struct
from crossdiff.runtime.native.vectors import aligned_empty, lanes, whole_vectors

# That of the LAPACK which PETSc is linked to.
_GETRF = "dgetrf_"
_FILES = ("fronts.h", "fronts.c", "dense.c", "solves.c", "factors.c")
# As in solves.c.
TILE = 4
# Up to so many unknowns the work space is kept, as fresh memory takes a fifth of a factorisation's time.
_MOST_TO_KEEP = 100_000


@cache
def is_available() -> bool:
    """Whether this PETSc has 32-bit indices, METIS, and a LAPACK with the usual names."""
    try:
        petsc_function(_GETRF)
    except AttributeError:
        return False
    return PETSc.IntType == np.int32 and bool(PETSc.Sys.hasExternalPackage("metis"))


@cache
def _library() -> ctypes.CDLL:
    source = f"#define LANES {lanes(float)}\n#define PADDING {padded(1)}\n"
    source += "".join(Path(__file__).with_name(name).read_text("utf-8") for name in _FILES)
    library = compile_library(source, lambda: source, MPI.COMM_SELF)
    ctypes.c_void_p.in_dll(library, "getrf").value = function_address(petsc_function(_GETRF))
    library.factor.restype = ctypes.c_double
    return library


def padded(counts: Any) -> Any:
    """A front's rows fill whole vectors, and whole tiles."""
    return whole_vectors(counts, max(TILE, lanes(float)))


def call(name: str, *arguments: Any) -> Any:
    """A C function of 64-bit integers, and of pointers to arrays and structs."""
    words = (
        a.ctypes.data if isinstance(a, np.ndarray) else a.address if isinstance(a, Struct) else a
        for a in arguments
    )
    return getattr(_library(), name)(*map(ctypes.c_void_p, words))


def _integers(rows: int, size: int) -> Indices:
    return np.zeros((rows, size), np.int32)


def _starts(sizes: Indices) -> Indices:
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


def _unknowns(nodes: Indices, width: int) -> Indices:
    return (width * nodes[:, None] + np.arange(width)).ravel().astype(np.int32)


def _node_graph(starts: Indices, columns: Indices, width: int) -> Any:
    from scipy.sparse import csr_array

    nodes = (len(starts) - 1) // width
    marks = np.ones(len(columns), bool)
    graph = csr_array((marks, columns // width, starts[::width].copy()), shape=(nodes, nodes))
    graph.sum_duplicates()
    return graph + graph.T


def _dissection(graph: Any) -> Indices:
    """The nodes in the order of METIS's nested dissection."""
    pattern = graph.indptr, graph.indices, np.ones(graph.nnz)
    matrix = PETSc.Mat().createAIJWithArrays(graph.shape, pattern, comm=MPI.COMM_SELF)
    return np.array(matrix.getOrdering("metisnd")[0].indices)


class Fronts:
    """Of one pattern, in which each node has `width` unknowns. See fronts.h."""

    def __init__(
        self, starts: Indices, columns: Indices, width: int, others: Iterable["Fronts"] = ()
    ) -> None:
        """The order of the nodes is taken from any of the `others` that has the same graph."""
        self.starts, self.columns = starts, columns
        graph = _node_graph(starts, columns, width)
        nodes = graph.shape[0]
        self.links = nodes, zlib.crc32(graph.indices)
        alike = [other.dissected for other in others if other.links == self.links]
        self.dissected: Indices = alike[0] if alike else _dissection(graph)
        self._work: tuple[Any, ...] = ()
        order = self.dissected
        front, parents, later = _grouped(graph[order][:, order], width)
        order, front = order[np.argsort(front, kind="stable")], np.sort(front)
        self.order = _unknowns(order, width)
        """The unknowns in the order of their elimination."""
        pivots, lists = np.bincount(front), _starts(later)
        firsts = _starts(pivots).astype(np.int32)
        listed = np.zeros(lists[-1], np.int32)
        self.struct = Struct(len(parents), width, firsts, parents, lists, listed)
        self.pivots, self.later = width * pivots, width * later
        """By front, k and m."""
        graph = graph[order][:, order]
        call("list_later", self.struct, graph.indptr, graph.indices, *_integers(2, nodes))
        self.later_unknowns = _unknowns(listed, width)
        given = self.struct, nodes * width, starts, columns, np.argsort(order).astype(np.int32)
        call("place_entries", *given, front, counts := np.zeros(len(parents), np.int64), 0, 0)
        self.entries = _starts(counts)[:-1], *_integers(2, len(columns))
        """See `place_entries`."""
        call("place_entries", *given, front, *self.entries)
        updates = padded(self.later) ** 2
        used = np.bincount(parents + 1, updates, len(parents) + 1)[1:]
        self.stack = int((np.cumsum(updates - used) + used).max())
        """The most entries of updates that are kept at one time."""

    def work_space(self) -> tuple[Any, ...]:
        """Room for the scaled entries, and the last arguments of `factor` in factors.c."""
        if self._work:
            return self._work
        k, m, size = padded(self.pivots), padded(self.later), len(self.order)
        sizes = (k * (k + 2 * m)).max(), self.stack + padded(1), 3 * (k + m).max()
        scaled, front, stack, pieces = map(aligned_empty, (len(self.columns), *sizes))
        work = scaled, front, stack, self.stack, pieces, *np.empty((4, size), np.int32)
        self._work = work if size <= _MOST_TO_KEEP else ()
        return work


def _grouped(graph: Any, width: int) -> tuple[Indices, Indices, Indices]:
    """Each node's front; and by front, its parent and its count of later nodes."""
    nodes = graph.shape[0]
    parent, later, top, mark = _integers(4, nodes)
    rows = graph.indptr, graph.indices
    call("group", nodes, width, *rows, parent, later, top, mark, *np.zeros((2, nodes)))
    tops, front = np.unique(top, return_inverse=True)
    parents = np.where(parent[tops] < 0, -1, front[parent[tops]]).astype(np.int32)
    number, work = _integers(2, len(tops))
    call("postorder", len(tops), parents, number, work)
    order = np.argsort(number)
    parents = np.where(parents < 0, parents, number[parents])
    return number[front], parents[order], later[tops][order].astype(np.int64)

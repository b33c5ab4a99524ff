"""Moves the nodes of a box between the mesh's numbering and slabs of a regular grid.

The grid's axes are in the order z, y, x. A rank holds some layers of the first axis, and after a
transposition some layers of the second.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossdiff.space.cells import Indices
from crossdiff.space.runtime import MPI

type Grid = NDArray[np.floating[Any]]


class Slabs:
    """`places` gives each owned node its place in `buffer`: in `slab`, or behind it if sent."""

    def __init__(
        self, comm: Any, shape: tuple[int, ...], nodes: Indices, width: int, dtype: DTypeLike
    ) -> None:
        self.comm, rank = comm, comm.rank
        self._rows, self._columns = (np.arange(comm.size + 1) * n // comm.size for n in shape[:2])
        layer = math.prod(shape[1:])
        self._size = size = int(self._rows[rank + 1] - self._rows[rank]) * layer
        owners = np.searchsorted(self._rows * layer, nodes, side="right") - 1
        within = nodes - self._rows[owners] * layer
        leaving = np.flatnonzero(owners != rank)
        leaving = leaving[np.argsort(owners[leaving], kind="stable")]
        self._sent = np.bincount(owners[leaving], minlength=comm.size)
        arrivals = comm.alltoall(np.split(within[leaving], np.cumsum(self._sent)[:-1]))
        self._received, self._arrivals = [len(a) for a in arrivals], np.concatenate(arrivals)
        within[leaving] = size + np.arange(len(leaving))
        self.places = within.astype(np.int32)

        self.buffer: Grid = np.zeros((width, size + len(leaving)), dtype)
        self.slab = self.buffer[:, :size].reshape(width, size // layer, *shape[1:])
        self.columns = slice(self._columns[rank], self._columns[rank + 1])
        self.turned_shape = (width, shape[0], self.columns.stop - self.columns.start, *shape[2:])
        # A transposition packs the columns of each other rank; its own are copied directly.
        self._spans = [slice(*ends) for ends in itertools.pairwise(self._columns)]
        self._own_rows = slice(self._rows[rank], self._rows[rank + 1])
        self._others = [other for other in range(comm.size) if other != rank]
        self._packed = {
            other: np.empty(self.slab[:, :, self._spans[other]].shape, dtype)
            for other in self._others
        }

    def gather(self) -> None:
        """Complete `slab` with the nodes that other ranks own."""
        for row in self.buffer if self.comm.size > 1 else ():
            incoming = np.empty(len(self._arrivals), row.dtype)
            self.comm.Alltoallv((row[self._size :], self._sent), (incoming, self._received))
            row[self._arrivals] = incoming

    def scatter(self) -> None:
        for row in self.buffer if self.comm.size > 1 else ():
            self.comm.Alltoallv(
                (row[self._arrivals], self._received), (row[self._size :], self._sent)
            )

    def _exchange(self, turned: Grid, packed_call: Any, turned_call: Any) -> list[Any]:
        requests = []
        for other in self._others:
            rows = turned[:, self._rows[other] : self._rows[other + 1]]
            for species, (packed, layers) in enumerate(zip(self._packed[other], rows, strict=True)):
                requests += [
                    packed_call(packed, other, species),
                    turned_call(layers, other, species),
                ]
        return requests

    def turn(self, slab: Grid, turned: Grid) -> None:
        for other, packed in self._packed.items():
            packed[...] = slab[:, :, self._spans[other]]
        requests = self._exchange(turned, self.comm.Isend, self.comm.Irecv)
        turned[:, self._own_rows] = slab[:, :, self.columns]
        MPI.Request.Waitall(requests)

    def turn_back(self, turned: Grid, slab: Grid) -> None:
        requests = self._exchange(turned, self.comm.Irecv, self.comm.Isend)
        slab[:, :, self.columns] = turned[:, self._own_rows]
        MPI.Request.Waitall(requests)
        for other, packed in self._packed.items():
            slab[:, :, self._spans[other]] = packed

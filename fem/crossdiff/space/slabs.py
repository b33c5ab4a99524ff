"""Moves the nodes of a box between the mesh's numbering and slabs of a regular grid.

The grid's axes are in the order z, y, x. A rank holds some layers of the first axis, and after a
transposition some layers of the second.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from crossdiff.space.cells import Indices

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
        depth = math.prod(shape[2:])
        self._packed: Grid = np.empty(size if comm.size > 1 else 0, dtype)
        self._packed_counts = self.slab.shape[1] * np.diff(self._columns) * depth
        self._turned_counts = np.diff(self._rows) * self.turned_shape[2] * depth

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

    def _blocks(self, slab: Grid) -> list[tuple[Grid, Grid]]:
        """For each rank: its columns of one species' slab, and their place in the packed array."""
        blocks = np.split(slab, self._columns[1:-1], axis=1)
        places = np.split(self._packed, np.cumsum(self._packed_counts)[:-1])
        return [
            (block, place.reshape(block.shape)) for block, place in zip(blocks, places, strict=True)
        ]

    def turn(self, slab: Grid, turned: Grid) -> None:
        for source, target in zip(slab, turned, strict=True):
            for block, place in self._blocks(source):
                place[...] = block
            self.comm.Alltoallv((self._packed, self._packed_counts), (target, self._turned_counts))

    def turn_back(self, turned: Grid, slab: Grid) -> None:
        for source, target in zip(turned, slab, strict=True):
            self.comm.Alltoallv((source, self._turned_counts), (self._packed, self._packed_counts))
            for block, place in self._blocks(target):
                block[...] = place

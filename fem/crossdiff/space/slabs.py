"""Moves the nodes of a box between the mesh's ranks and the slabs of a regular grid.

The mesh is cut into slabs too, so only the nodes near a cut travel.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from crossdiff.space.cells import Indices
from crossdiff.space.passes import aligned_zeros


class Slabs:
    """Rank r holds the grid's entries from `cuts[r]` on, and `entries` are those of its own nodes.

    `buffer` has a row for each species. `places` gives each owned node its place in a row: in this
    rank's slab, or behind it if the node is sent.
    """

    def __init__(
        self, comm: Any, cuts: Indices, entries: Indices, width: int, dtype: DTypeLike
    ) -> None:
        self._comm, size = comm, int(cuts[comm.rank + 1] - cuts[comm.rank])
        holders = np.searchsorted(cuts, entries, side="right") - 1
        within = entries - cuts[holders]
        leaving = np.flatnonzero(holders != comm.rank)
        leaving = leaving[np.argsort(holders[leaving], kind="stable")]
        sent = np.bincount(holders[leaving], minlength=comm.size)
        arrivals = comm.alltoall(np.split(within[leaving], np.cumsum(sent)[:-1]))
        within[leaving] = size + np.arange(len(leaving))
        self.places = within.astype(np.int32)
        self.buffer = aligned_zeros((width, size + len(leaving)), dtype)

        def message(places: list[Indices]) -> tuple[Indices, Any]:
            flat = np.concatenate(places)[:, None] + self.buffer.shape[1] * np.arange(width)
            return flat, (np.empty(flat.shape, dtype), [width * len(part) for part in places])

        self._outside = message(np.split(within[leaving], np.cumsum(sent)[:-1]))
        self._inside = message(arrivals)

    def _move(self, source: tuple[Indices, Any], target: tuple[Indices, Any]) -> None:
        flat = self.buffer.reshape(-1)
        flat.take(source[0], out=source[1][0], mode="clip")
        self._comm.Alltoallv(source[1], target[1])
        flat[target[0]] = target[1][0]

    def gather(self) -> None:
        """Complete the slab with the nodes that other ranks own."""
        self._move(self._outside, self._inside)

    def scatter(self) -> None:
        self._move(self._inside, self._outside)

"""Moves the nodes of a box between the mesh's ranks and the slabs of a regular grid.

The mesh is cut into slabs too, so only the nodes near a cut travel.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from crossdiff.arrays import Indices
from crossdiff.runtime.native.exchange import Places, exchange
from crossdiff.runtime.native.vectors import aligned_zeros


class Slabs:
    """Rank r holds the grid's entries from `cuts[r]` on, and `entries` are those of its own nodes.

    `buffer` has a row for each species. `places` gives each owned node its place in a row: in this
    rank's slab, or behind it if the node is sent.
    """

    def __init__(
        self, comm: Any, cuts: Indices, entries: Indices, width: int, dtype: DTypeLike
    ) -> None:
        size = int(cuts[comm.rank + 1] - cuts[comm.rank])
        holders = np.searchsorted(cuts, entries, side="right") - 1
        within = entries - cuts[holders]
        leaving = np.flatnonzero(holders != comm.rank)
        leaving = leaving[np.argsort(holders[leaving], kind="stable")]
        sent = np.bincount(holders[leaving], minlength=comm.size)
        arrivals = comm.alltoall(np.split(within[leaving], np.cumsum(sent)[:-1]))
        within[leaving] = size + np.arange(len(leaving))
        self.places = within.astype(np.int32)
        self.buffer = aligned_zeros((width, size + len(leaving)), dtype)

        def flat(places: list[Indices]) -> Places:
            rows = self.buffer.shape[1] * np.arange(width)
            return {rank: rows[:, None] + part for rank, part in enumerate(places)}

        outside, inside = flat(np.split(within[leaving], np.cumsum(sent)[:-1])), flat(arrivals)
        self.gather = exchange(comm, self.buffer, outside, inside)
        """Completes the slab with the nodes that other ranks own."""
        self.scatter = exchange(comm, self.buffer, inside, outside)

"""Adds diffusion in the cells where drift or taxis would make the solution wiggle.

That takes a cell's Péclet number above 1 and a layer that the cell cannot hold. A smooth solution
gets none, and so keeps its order. The added diffusion counts as an error, which refinement removes.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import MPI

# A cell is troubled if its error exceeds the first share of the species' range, and the second, by
# degree, of the change across the cell. It stays so while that change is above the third share.
_VISIBLE, _ROUGH, _STEEP = 2e-4, {1: 0.03, 2: 0.01, 3: 0.003, 4: 0.001}, 0.05
_FIRST_HOLD = 8


def velocities(system: System, t: float, values: Array) -> Array:
    """(cells, species, axes), from the values at the owned and the ghost nodes."""
    speeds = system.on_cells(system.velocity, t, values, slopes=True)
    return speeds.reshape(-1, system.width, 3)[..., : system.space.axes]


def missing_diffusion(system: System, t: float, values: Array) -> Array:
    """(cells, directions, species): what would bring each cell's Péclet number down to 1."""
    space, speeds = system.space, np.abs(velocities(system, t, values)).swapaxes(1, 2)
    if not space.grid:
        speeds = np.linalg.norm(speeds, axis=1, keepdims=True)
    own = system.on_cells(system.diagonals, t, values)[:, None, : system.width]
    needed = speeds * space.geometry.sizes[..., None] / np.clip(space.degree, 2, 4)
    return np.asarray(np.maximum(needed - own, 0))


def upwind(system: System, t: float, state: Array, keep: Any = False) -> bool:
    """Sets `system.added_diffusion`, and says whether any cell may need some.

    Cells that have some lose it once they are no longer steep, unless they `keep` it: all, or those marked.
    """
    added, space = system.added_diffusion, system.space
    if added is None:
        return False
    values = space.with_ghosts(state)
    missing = missing_diffusion(system, t, values)
    if not system.comm.allreduce(bool(missing.any()), MPI.LOR):
        added[:] = 0
        return False
    errors, extent = system.cell_errors(values), measure_extent(system, state)
    changes = errors.slopes * space.geometry.sizes[..., None]
    spread = extent.high - extent.low + 1e-9 * extent.size
    troubled = errors.values > np.maximum(_VISIBLE * spread, _ROUGH[space.degree] * changes)
    troubled |= (added[:, None] > 0) & (changes > _STEEP * spread)
    marks = space.largest_around((troubled & (missing > 0)).any(axis=1).astype(float))
    near = marks[space.geometry.corners].any(axis=1) | (keep & (added > 0))
    added[:] = near * missing.max(axis=1)
    return True


class Upwinder:
    """Follows a solution in time. A cell that needs diffusion again keeps it twice as long."""

    def __init__(self, system: System) -> None:
        self.system, self._may_need = system, True
        self._held, self._left = np.zeros((2, len(system.space.cell_nodes), system.width))

    def follow(self, t: float, state: Array, look_again: bool) -> None:
        """Where no cell had a high Péclet number, nothing is done until told to `look_again`."""
        if (added := self.system.added_diffusion) is None or not (self._may_need or look_again):
            return
        before, self._left = added > 0, self._left - 1
        self._may_need = upwind(self.system, t, state, keep=self._left > 0)
        new = (added > 0) & ~before
        self._held[new] = self._left[new] = np.maximum(_FIRST_HOLD, 2 * self._held[new])


@contextlib.contextmanager
def diffusion_added(system: System, added: Array | None) -> Iterator[None]:
    """In place of what the system has, for a while."""
    if added is None or system.added_diffusion is None:
        yield
        return
    usual, system.added_diffusion[:] = system.added_diffusion.copy(), added
    try:
        yield
    finally:
        system.added_diffusion[:] = usual


def upwinded_cells(system: System) -> int:
    added = system.added_diffusion
    return 0 if added is None else int(system.comm.allreduce(np.count_nonzero(added)))

"""Notices a front that runs into an unstable state.

Ahead of such a front the solution is minute, and any error there grows exponentially. An iterative
solver spreads its round-off over the whole domain, where it would start false fronts; the round-off
of a factorisation stays in proportion to the local solution.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.local_waves import wave_rates
from crossdiff.discrete.system import System

# A node is at rest if it changes by less than this share of the largest change,
_AT_REST = 1e-5
# and they count if they are this share of all nodes, and level to this share of the species' size.
_SHARE, _LEVEL = 0.02, 1e-4


@dataclass(frozen=True, order=True)
class Front:
    """The growth rate ahead of it, and the inverse of its width: √(rate/diffusion)."""

    rate: float
    wavenumber: float


def _resting_nodes(system: System, still: NDArray[np.bool_]) -> Indices | None:
    """The nodes of cells that rest as a whole, if they are enough to count.

    Single nodes rest on the nodal lines of any standing wave.
    """
    space = system.space
    if system.comm.allreduce(np.count_nonzero(still)) < _SHARE * space.nodes:
        return None
    marks = space.halo(1)
    marks.owned[:, 0] = still
    marks.update()
    cells = space.cell_nodes[marks.array[space.cell_nodes, 0].all(axis=1)]
    marks.array[:] = 0
    marks.array[cells] = 1
    marks.collect()
    # A prescribed value is level and at rest too, but no error grows on it.
    marks.owned[system.fixed // system.width] = 0
    resting = np.flatnonzero(marks.owned)
    return resting if system.comm.allreduce(len(resting)) >= _SHARE * space.nodes else None


def find_front(system: System, t: float, state: Array, change: Array) -> Front | None:
    """The front ahead of which a region is level, at rest and unstable."""
    sizes, largest = system.largest(np.abs(state)), system.largest(change)
    for species in np.flatnonzero(system.mass * largest > 1e-10 * sizes):
        resting = _resting_nodes(system, change[:, species] < _AT_REST * largest[species])
        if resting is None:
            continue
        # Behind a front the solution may rest too, at another level.
        values, some = state[resting, species], resting[:: len(resting) // 16 + 1]
        levels = system.comm.allgather(state[some, species])
        close = _LEVEL * sizes[species]
        counts = np.array(
            [np.count_nonzero(np.abs(values - x) <= close) for x in np.concatenate(levels)]
        )
        start = sum(map(len, levels[: system.comm.rank]))
        some = some[
            system.comm.allreduce(counts)[start : start + len(some)] >= _SHARE * system.space.nodes
        ]
        found = Front(0.0, 0.0)
        at = t, system.space.points[some], state[some]
        waves, spreads = (
            wave_rates(system, *at, system.sample_k2),
            np.nan_to_num(system.diagonals(*at)[species]),
        )
        for rates, spread in zip(np.moveaxis(waves, 2, 0), spreads, strict=True):
            if (rate := float(rates.real.max())) > 1e-9 * np.abs(rates[0]).max() + 1e-14 * np.abs(
                rates
            ).max():
                found = max(found, Front(rate, (rate / spread) ** 0.5 if spread > 0 else 0.0))
        if (found := max(system.comm.allgather(found))).rate > 0:
            return found
    return None

"""Notices a front that runs into an unstable state.

Ahead of such a front the solution is minute, and any error there grows exponentially. An iterative
solver spreads its round-off over the whole domain, where it would start false fronts; the round-off
of a factorisation stays in proportion to the local solution.
"""

import numpy as np

from crossdiff.model.symbols import Array
from crossdiff.space.system import System

# A node is at rest if it changes by less than this share of the largest change,
_AT_REST = 1e-5
# and they count if they are this share of all nodes, and level to this share of the species' size.
_SHARE, _LEVEL = 0.02, 1e-4


def front_wavenumber(system: System, t: float, state: Array, change: Array) -> float | None:
    """√(growth/diffusion) of a level, resting and unstable region; None if there is none."""
    sizes, largest = system.largest(np.abs(state)), system.largest(change)
    for species in np.flatnonzero(largest > 1e-10 * sizes):
        (resting,) = np.nonzero(change[:, species] < _AT_REST * largest[species])
        # A prescribed value is level and at rest too, but no error grows on it.
        resting = (
            np.setdiff1d(resting, system.fixed // system.width) if system.has_fixed else resting
        )
        if system.comm.allreduce(len(resting)) < _SHARE * system.space.nodes:
            continue
        values = state[resting, species]
        if system.largest(np.column_stack([values, -values])).sum() > _LEVEL * sizes[species]:
            continue
        found = -1.0
        some = resting[:: len(resting) // 8 + 1]
        for diffusion, kinetics in np.nan_to_num(
            system.coefficients(t, system.space.points[some], state[some])
        ):
            rates = np.linalg.eigvals(kinetics - system.sample_k2[:, None, None] * diffusion).real
            if rates.max() > 1e-9 * np.abs(kinetics).max():
                spread = diffusion[species, species]
                found = max(found, np.sqrt(rates.max() / spread) if spread > 0 else 0.0)
        if (found := max(system.comm.allgather(found))) >= 0:
            return float(found)
    return None

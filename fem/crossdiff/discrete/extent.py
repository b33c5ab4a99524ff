"""The range and the integral of each species."""

from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import MPI


@dataclass(frozen=True)
class Extent:
    """By species, over the whole domain."""

    low: Array
    high: Array
    total: Array
    size: Array


def measure_extent(system: System, state: Array) -> Extent:
    rows = state.T.copy()
    ends = np.array([-rows.min(axis=1, initial=np.inf), rows.max(axis=1, initial=-np.inf)])
    total = rows @ system.weights
    if system.comm.size > 1:
        system.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        system.comm.Allreduce(MPI.IN_PLACE, total)
    return Extent(-ends[0], ends[1], total, np.maximum(ends[0], ends[1]))

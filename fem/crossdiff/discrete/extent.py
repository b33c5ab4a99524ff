"""The range and the integral of each species."""

from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System


@dataclass(frozen=True)
class Extent:
    """By species, over the whole domain."""

    low: Array
    high: Array
    total: Array

    @property
    def size(self) -> Array:
        return np.maximum(-self.low, self.high)


def measure_extent(system: System, state: Array) -> Extent:
    return Extent(-system.largest(-state), system.largest(state), system.integral(state))

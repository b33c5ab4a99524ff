"""An orbit's extremes, and its pattern in space."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.orbits.cycle import Cycle
from crossdiff.branches.patterns import pattern_name
from crossdiff.discrete.extent import Extent, measure_extent
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System

# The extremes are sought at this many times in each step.
_SAMPLES = 40
# An iteration leaves its error in a uniform orbit too, up to this share of the oscillation.
_UNIFORM = 1e-4


def extent_over(system: System, cycle: Cycle) -> Extent:
    """The extremes over space and time, and the mean of the totals."""
    low, high = np.full(cycle.values.shape[2], np.inf), np.full(cycle.values.shape[2], -np.inf)
    for start, step in zip(cycle.mesh, cycle.steps, strict=False):
        states = cycle.at(start + step * np.arange(_SAMPLES) / _SAMPLES)
        low, high = np.minimum(low, states.min(axis=0)), np.maximum(high, states.max(axis=0))
    below, above = (system.largest(each.reshape(-1, system.width)) for each in (-low, high))
    total = system.integral(cycle.mean.reshape(-1, system.width))
    return Extent(-below, above, total, np.maximum(below, above))


def most_uneven(system: System, cycle: Cycle) -> Array | None:
    """The state that varies most in space. None if the orbit is uniform."""
    if not system.space.dimension:
        return None
    states = cycle.values[:, -1].reshape(len(cycle.values), system.space.owned, system.width)
    scales = species_scales(system, np.abs(states).max(axis=0))
    extents = (measure_extent(system, state) for state in states)
    spreads = [((each.high - each.low) / scales)[: system.evolving].max() for each in extents]
    swing = (system.largest(np.ptp(states, axis=0)) / scales)[: system.evolving].max()
    return None if max(spreads) < _UNIFORM * swing else states[np.argmax(spreads)]


def pattern_over(system: System, cycle: Cycle) -> str:
    state = most_uneven(system, cycle)
    return "uniform" if state is None else pattern_name(system, state)

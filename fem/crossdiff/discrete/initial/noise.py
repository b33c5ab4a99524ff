"""Seeded noise as a function of position, so that it does not depend on ranks or numbering."""

import itertools

import numpy as np

from crossdiff.arrays import Array


def _mix(keys: np.ndarray) -> np.ndarray:
    """The finaliser of the SplitMix64 generator: a hash of 64-bit counters."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(keys ^ (keys >> np.uint64(31)))


def noise_field(points: Array, length: float, seed: int, stream: int) -> Array:
    """Independent values, uniform in (-1, 1), on a lattice of spacing `length`; smooth between."""
    scaled = points / length
    cells = np.floor(scaled)
    blend = (scaled - cells) ** 2 * (3 - 2 * (scaled - cells))
    lattice = cells.astype(np.int64).view(np.uint64)
    start = _mix(_mix(np.array([seed + 1], np.uint64)) + np.uint64(stream))
    total = np.zeros(len(points))
    for corner in itertools.product((0, 1), repeat=points.shape[1]):
        keys, weight = start, np.ones(len(points))
        for axis, upper in enumerate(corner):
            keys = _mix(keys + lattice[:, axis] + np.uint64(upper))
            weight *= blend[:, axis] if upper else 1 - blend[:, axis]
        total += weight * (keys / 2.0**63 - 1)
    return total

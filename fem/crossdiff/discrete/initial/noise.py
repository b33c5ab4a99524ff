"""Seeded noise as a function of position, so that it does not depend on ranks or numbering."""

import itertools

import numpy as np

from crossdiff.arrays import Array, Indices


def mixed(keys: np.ndarray) -> np.ndarray:
    """The finaliser of the SplitMix64 generator: a hash of 64-bit counters."""
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(keys ^ (keys >> np.uint64(31)))


def _on_lattice(points: Array, length: float, periods: Array) -> tuple[Array, Indices]:
    """The points in steps of a lattice that fits the periods, and the steps in each period."""
    steps = np.empty((0, points.shape[1]))
    for period in sorted(periods, key=np.linalg.norm):  # a hexagon's third is the sum of the others
        if np.linalg.matrix_rank(more := np.vstack([steps, period]), rtol=1e-8) > len(steps):
            steps = more
    if not len(steps):
        return points / length, np.empty(0, int)
    counts = np.maximum(np.rint(np.linalg.norm(steps, axis=1) / length), 1).astype(np.int64)
    across = length * np.linalg.svd(steps)[2][len(steps) :]
    return points @ np.linalg.inv(np.vstack([steps / counts[:, None], across])), counts


def noise_field(
    points: Array, length: float, seed: int, stream: int, periods: Array | None = None
) -> Array:
    """Independent values, uniform in (-1, 1), on a lattice of spacing `length`; smooth between.

    Along each of the `periods`, the spacing is the nearest that divides it.
    """
    scaled, counts = _on_lattice(points, length, np.empty(0) if periods is None else periods)
    cells = np.floor(scaled)
    blend = (scaled - cells) ** 2 * (3 - 2 * (scaled - cells))
    lattice = np.array([cells, cells + 1]).astype(np.int64)
    lattice[..., : len(counts)] %= counts
    start = mixed(mixed(np.array([seed + 1], np.uint64)) + np.uint64(stream))
    total = np.zeros(len(points))
    for corner in itertools.product((0, 1), repeat=points.shape[1]):
        keys, weight = start, np.ones(len(points))
        for axis, upper in enumerate(corner):
            keys = mixed(keys + lattice[upper, :, axis].view(np.uint64))
            weight *= blend[:, axis] if upper else 1 - blend[:, axis]
        total += weight * (keys / 2.0**63 - 1)
    return total

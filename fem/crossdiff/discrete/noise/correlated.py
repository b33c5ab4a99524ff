"""A field with the covariance exp(-r²/(2 length²)), as a sum of bumps on a lattice.

Each bump exp(-r²/length²) has a Brownian motion of its own. The lattice knows no mesh, so a finer
mesh sees the same field. Distances are those of the space around a surface, and wrap with the domain.
"""

import itertools
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.noise.brownian import Keys, keys_of

# The spacing of the lattice and the reach of a bump, in lengths. Each costs the covariance 1e-3.
_SPACING, _REACH = 0.8, 2.7


def _lattice(length: float, periods: Array) -> tuple[Array, list[int]]:
    """Its steps, and how many of each make a period. Those that have no period come last."""
    kept = np.empty((0, periods.shape[1]))
    for period in sorted(periods, key=np.linalg.norm):  # a hexagon's third is the sum of the others
        if np.linalg.matrix_rank(more := np.vstack([kept, period]), rtol=1e-8) > len(kept):
            kept = more
    counts = np.ceil(np.linalg.norm(kept, axis=1) / (_SPACING * length))
    across = np.linalg.svd(kept)[2][len(kept) :] if len(kept) else np.eye(periods.shape[1])
    steps = np.vstack([kept / counts[:, None], _SPACING * length * across])
    return steps, counts.astype(int).tolist()


def bumps(points: Array, length: float, periods: Array) -> tuple[Any, Keys]:
    """The matrix from the lattice's motions to the field at the points, and a key for each motion."""
    from scipy.sparse import csr_array

    steps, counts = _lattice(length, periods)
    inverse = np.linalg.inv(steps)
    scaled = points @ inverse
    nearest, spans = np.rint(scaled), _REACH * length * np.linalg.norm(inverse, axis=0)
    for axis in (axis for axis, count in enumerate(counts) if count == 1):
        scaled[:, axis] = nearest[:, axis] = spans[axis] = 0  # too short a period for any variation
    rows, keys, weights = [], [], []
    for offset in itertools.product(*(range(-round(span), round(span) + 1) for span in spans)):
        squares = (((nearest + offset - scaled) @ steps / length) ** 2).sum(axis=1)
        (near,) = np.nonzero(squares < _REACH**2)
        sites = (nearest[near] + offset).astype(np.int64)
        sites[:, : len(counts)] %= np.array(counts, np.int64)
        rows.append(near)
        keys.append(keys_of(*sites.T))
        weights.append(np.exp(-squares[near]))
    distinct, columns = np.unique(np.concatenate(keys), return_inverse=True)
    entries = np.concatenate(weights), (np.concatenate(rows), columns)
    matrix = csr_array(entries, shape=(len(points), len(distinct)))
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return csr_array(matrix.multiply(1 / norms[:, None])), distinct

"""Cuts the last axis of a box into strips of a few cells, and diagonalises the inside of each.

The layer of nodes between two strips is a seam, and belongs to the later strip. The two ends of the
axis are no seams: their nodes are inside a strip, or held. On a periodic axis they are one
seam, which belongs to the first strip.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.linear.fast_diagonalization.lines import eigenpairs, line_matrices

# More layers to a strip make its dense products dearer; fewer make more seams, which the ranks
# solve in turn.
_LAYERS = 32
# With more nodes than this in a layer, such a strip outgrows the cache, and gets half the layers.
_WIDE = 2048


@dataclass(frozen=True)
class Strip:
    """Nodes are one apart on average. Axes of length two are for the seams before and behind.

    The columns of `vectors` are eigenvectors φ of the inside, with K φ = λ M φ. A layer that is not
    `inside` keeps its own value if it is a seam, and is zero if it is held.
    """

    vectors: Array
    inside: Array
    spectrum: Array
    overlap: Array
    """φᵀ M e for a seam's basis function e; -1 in the seam's own layer."""
    pull: Array
    """φᵀ (K - λ M) e."""
    seam_stiffness: Array
    seam_mass: Array
    """K and M between the seams' functions, once those are made M-orthogonal to the inside."""


def cut(cells: int, degree: int, ranks: int, across: int) -> list[list[int]]:
    """For each rank, the number of cells in each of its strips. A layer has `across` nodes."""
    most = (_LAYERS // 2 if across > _WIDE else _LAYERS) // degree
    shares = itertools.pairwise(cells * rank // ranks for rank in range(ranks + 1))
    return [[min(most, end - start) for start in range(first, end, most)] for first, end in shares]


@functools.lru_cache(maxsize=8)
def strip(widths: tuple[float, ...], degree: int, lumped: bool, ends: tuple[str, str]) -> Strip:
    """Each of the `ends` is "seam", "held" or "free"."""
    stiffness, mass = line_matrices(widths, degree, lumped)
    inside, seams = np.ones(len(mass), bool), np.zeros((len(mass), 2))
    for side, (node, end) in enumerate(zip((0, -1), ends, strict=True)):
        inside[node], seams[node, side] = end == "free", end == "seam"
    block, spectrum, vectors = np.ix_(inside, inside), np.ones(len(mass)), np.zeros_like(mass)
    spectrum[inside], vectors[block] = eigenpairs(stiffness[block], mass[block])
    overlap = vectors.T @ mass @ seams
    pull = vectors.T @ stiffness @ seams - spectrum[:, None] * overlap
    functions = seams - vectors @ overlap
    vectors[0, 0] += seams[0, 0]
    overlap[0, 0] -= seams[0, 0]
    own = slice(len(mass) - (ends[1] == "seam"))
    return Strip(
        vectors[own, own],
        inside[own] * 1.0,
        np.maximum(spectrum[own], 0),
        overlap[own].T,
        pull[own].T,
        functions.T @ stiffness @ functions,
        functions.T @ mass @ functions,
    )

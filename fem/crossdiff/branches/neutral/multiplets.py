"""Eigenvectors that a symmetry turns into each other. A mesh splits their common eigenvalue slightly."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Border, Borders

# A mesh splits an eigenvalue by less than this share of its size, or of the problem's rate.
_SPLIT = 5e-3
# Two are linked if one has this share in the other's image.
_LINKED = 0.1
_TRIALS, _CLIMBS = 60, 12


def representation(
    borders: Borders, border: Border, vectors: Sequence[Array], scales: Array
) -> tuple[Array, Array]:
    """(motions, i, j): T v_j = Σ G_ij v_i, for the motions that leave the state alone; and ∫ v_i v_j."""
    system, generators = borders.system, borders.generators
    fields = np.array([vector.reshape(-1, system.width) for vector in vectors])
    still = np.eye(len(borders.motions))
    if len(border.moved):
        still = np.linalg.svd(border.moved)[2][len(border.moved) :]
    masses, loads = (np.array([*map(f, fields)]) for f in (generators.weighted, generators.loads))
    gram = system.comm.allreduce(np.einsum("inf,jnf->ij", fields / scales**2, masses))
    images = system.comm.allreduce(np.einsum("inf,janf->aij", fields / scales**2, loads))
    sizes = np.sqrt(np.abs(gram.diagonal())) + 1e-300
    inverse = np.linalg.pinv(gram / np.outer(sizes, sizes), 1e-10) / np.outer(sizes, sizes)
    # The longest wave then changes at a rate of 1 or more.
    unit = 1 if borders.motions.are_rotations else np.ptp(system.space.bounds, axis=0).max() / 6
    return inverse @ np.tensordot(unit * still, images, 1), gram


def rejoined(
    borders: Borders,
    border: Border,
    values: NDArray[np.complex128],
    vectors: Sequence[Array],
    scales: Array,
    rate: float,
) -> tuple[NDArray[np.complex128], Array]:
    """The values with each multiplet at its mean, and how far each was moved."""
    upper = values.real + 1j * np.abs(values.imag)
    near = np.abs(upper[:, None] - upper) < _SPLIT * np.maximum(np.abs(upper), rate)
    if len(border.moved) == len(borders.motions) or near.sum() == len(values):
        return values, np.zeros(len(values))
    from scipy.sparse.csgraph import connected_components

    groups, means = connected_components(near)[1], upper.copy()
    for members in (np.flatnonzero(groups == group) for group in np.unique(groups)):
        if np.abs(upper[members] - upper[members[0]]).max() < 1e-10 * rate:
            continue
        turns, gram = representation(
            borders, border, [vectors[i] for i in members.tolist()], scales
        )
        sizes = np.sqrt(np.abs(gram.diagonal())) + 1e-300
        shares = np.linalg.norm(turns, axis=0) * sizes[:, None] / sizes
        links = shares > _LINKED * np.maximum(np.linalg.norm(shares, axis=0), 1)
        labels = connected_components(links & near[np.ix_(members, members)], directed=False)[1]
        for label in np.unique(labels):
            means[members[labels == label]] = upper[members[labels == label]].mean()
    return means.real + 1j * np.sign(values.imag) * means.imag, np.abs(means - upper)


class Group:
    """The action of the symmetries on a few modes, in coordinates that are orthonormal."""

    def __init__(self, turns: Array) -> None:
        turns = (turns - turns.swapaxes(1, 2)) / 2
        self.turns = turns[np.linalg.norm(turns, axis=(1, 2)) > _LINKED]
        angles = np.random.default_rng(0).uniform(
            -7, 7, (_TRIALS * len(self.turns) ** 2, len(self.turns))
        )
        self._some = np.array([np.eye(turns.shape[1]), *map(self._element, angles)])

    def _element(self, angles: Array) -> Array:
        from scipy.linalg import expm

        return np.asarray(expm(np.tensordot(angles, self.turns, 1)))

    def tangents(self, shape: Array) -> Array:
        """An orthonormal basis of the directions in which the symmetries move it."""
        if not len(self.turns):
            return np.zeros((0, len(shape)))
        _, singular, ways = np.linalg.svd(self.turns @ shape, full_matrices=False)
        return np.asarray(ways[singular > _LINKED / 10])

    def nearest(self, shape: Array, target: Array) -> Array:
        """The image of `shape` that is most like the `target`."""
        images = self._some @ shape
        best = images[(images @ target).argmax()]
        for _ in range(_CLIMBS * bool(len(self.turns))):
            slopes, bends = (
                self.turns @ best @ target,
                self.turns[:, None] @ self.turns @ best @ target,
            )
            angles = np.linalg.lstsq(-(bends + bends.T) / 2, slopes, rcond=1e-6)[0]
            if not (new := self._element(angles) @ best) @ target > best @ target:
                break
            best = new
        return np.asarray(best)

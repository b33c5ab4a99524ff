"""The seams of a periodic domain: pairs of sides that are joined.

The mesh keeps both sides and stays unwrapped. It is the nodes on them that are identified.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array, Indices

# A map whose matrix is this near the identity is a translation.
_NO_TURN = 1e-8


@dataclass(frozen=True)
class Link:
    """The map x -> turn x + shift, which takes one side of a seam onto the other."""

    turn: Array
    shift: Array

    def __call__(self, points: Array) -> Array:
        return np.asarray(points @ self.turn.T + self.shift)

    @property
    def inverse(self) -> "Link":
        return Link(turn := np.linalg.inv(self.turn), -turn @ self.shift)

    @property
    def is_translation(self) -> bool:
        return bool(np.abs(self.turn - np.eye(len(self.turn))).max() < _NO_TURN)


@dataclass(frozen=True)
class Seam:
    """This rank's facets on the `near` side, and on its image under the link."""

    link: Link
    near: Indices
    far: Indices


def translation(axis: int, length: float, axes: int) -> Link:
    return Link(np.eye(axes), length * np.eye(axes)[axis])


def side_names(number: int) -> tuple[str, str]:
    """The groups that carry a link's sides through refinement. No group of a file has two lines."""
    return f"seam {number}\nnear", f"seam {number}\nfar"


def split_seams(
    links: Sequence[Link], groups: Mapping[str, Indices]
) -> tuple[tuple[Seam, ...], dict[str, Indices]]:
    """The seams, and the other groups of facets."""
    others = dict(groups)
    seams = tuple(Seam(link, *map(others.pop, side_names(n))) for n, link in enumerate(links))
    return seams, others


def joined_facets(seams: Sequence[Seam]) -> Indices:
    sides = (side for seam in seams for side in (seam.near, seam.far))
    return np.concatenate([np.empty(0, np.int32), *sides])


def periods_of(links: Iterable[Link], axes: int) -> Array:
    """(translations, axes)."""
    return np.reshape([link.shift for link in links if link.is_translation], (-1, axes))

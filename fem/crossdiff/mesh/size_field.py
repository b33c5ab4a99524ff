"""The cell size that is wanted at each place, from the wishes of an earlier mesh's cells."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array

# Sizes are rounded down to this many steps in a doubling.
_STEPS = 6
# Away from a wish, the size grows by this share of the distance.
_GRADING = 0.4
# On a line, up to this many pairs of a place and a wish are compared directly.
_ALL_PAIRS = 2_000_000


@dataclass(frozen=True)
class Wishes:
    """Within each radius of its centre, cells should be no larger than the size."""

    centres: Array
    radii: Array
    sizes: Array

    def repeated(self, periods: Array) -> "Wishes":
        """With their images in the neighbouring copies of a periodic domain."""
        if not len(periods):
            return self
        shifts = np.array(list(itertools.product((0, -1, 1), repeat=len(periods)))) @ periods
        centres = (shifts[:, None] + self.centres).reshape(-1, self.centres.shape[1])
        return Wishes(centres, np.tile(self.radii, len(shifts)), np.tile(self.sizes, len(shifts)))


class SizeField:
    """Each wish holds for `margin` of its own cells further out, to leave a feature room to move."""

    def __init__(self, wishes: Wishes, margin: float, largest: float) -> None:
        self._margin, self._largest = margin, largest
        (kept,) = np.nonzero(wishes.sizes < largest)
        self._wishes = Wishes(wishes.centres[kept], wishes.radii[kept], wishes.sizes[kept])

    @cached_property
    def _groups(self) -> list[tuple[float, Array, Any]]:
        """Wishes of about one size and radius, of which only the nearest counts."""
        from scipy.spatial import KDTree  # only a large mesh pays for loading this

        wishes, groups = self._wishes, []
        levels = np.ceil(_STEPS * np.log2(wishes.sizes.max(initial=0) / wishes.sizes))
        keys = levels * 64 + np.ceil(np.log2(wishes.radii / wishes.sizes))
        for key in np.unique(keys):
            own = keys == key
            groups.append((wishes.sizes[own].min(), wishes.radii[own], KDTree(wishes.centres[own])))
        return groups

    def __call__(self, centres: Array, radii: Array) -> Array:
        """The smallest size that is wanted within each radius of its centre."""
        sizes, wishes = np.full(len(centres), self._largest), self._wishes
        if centres.shape[1] == 1 and len(centres) * len(wishes.sizes) <= _ALL_PAIRS:
            gaps = np.abs(centres - wishes.centres.T) - radii[:, None]
            gaps -= wishes.radii + self._margin * wishes.sizes
            return np.asarray(
                (wishes.sizes + _GRADING * np.maximum(gaps, 0)).min(axis=1, initial=self._largest)
            )
        for size, theirs, tree in self._groups:  # the largest come first
            reach = (
                (self._largest - size) / _GRADING + self._margin * size + theirs.max() + radii.max()
            )
            distances, nearest = tree.query(centres, distance_upper_bound=reach)
            gaps = distances - radii - theirs[np.minimum(nearest, len(theirs) - 1)]
            sizes = np.minimum(sizes, size + _GRADING * np.maximum(gaps - self._margin * size, 0))
        return sizes

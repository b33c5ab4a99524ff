"""A state on an interval or a strip as one array, which can be cut and continued along x."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import MPI

# A field that varies by less than this share of its size is level.
_LEVEL = 1e-7


@dataclass(frozen=True)
class Profile:
    """`values` is (places along x, nodes across, fields), and is whole on every rank.

    Beyond its ends it repeats if it `wraps`, and otherwise stays as it is there.
    """

    x: Array
    values: Array
    evolving: int
    across: tuple[Array, ...]
    """The vertices of the mesh along y, on a strip."""
    wraps: bool = False

    @classmethod
    def of(cls, system: System, state: Array) -> "Profile":
        space = system.space
        lines, places = space.node_lines()
        wraps = 0 in space.domain.periodic
        rows = len(lines[1]) - (1 in space.domain.periodic) if len(lines) > 1 else 1
        values = np.zeros((len(lines[0]), rows, system.width))
        values[places[0], places[1] if len(lines) > 1 else 0] = state.reshape(-1, system.width)
        system.comm.Allreduce(MPI.IN_PLACE, values)
        if wraps:
            values[-1] = values[0]
        return cls(lines[0], values, system.evolving, space.grid[1:], wraps)

    @property
    def length(self) -> float:
        return float(self.x[-1] - self.x[0])

    def at(self, x: Array) -> Array:
        from scipy.interpolate import PchipInterpolator

        low, high = self.x[[0, -1]]
        x = low + (x - low) % self.length if self.wraps else np.clip(x, low, high)
        return np.asarray(PchipInterpolator(self.x, self.values)(x))

    def on(self, system: System) -> Array:
        """At the owned nodes of a mesh that has the same nodes across, with its prescribed values."""
        lines, places = system.space.node_lines()
        state = self.at(lines[0])[places[0], places[1] if len(lines) > 1 else 0]
        state.ravel()[system.fixed] = system.fixed_values(0.0)
        return np.asarray(state)

    def between(self, first: int, last: int) -> "Profile":
        kept = slice(first, last + 1)
        return replace(self, x=self.x[kept], values=self.values[kept], wraps=False)

    @cached_property
    def sizes(self) -> Array:
        """By field, never zero."""
        sizes = np.abs(self.values).max(axis=(0, 1))
        return np.asarray(np.where(sizes > 0, sizes, sizes.max() or 1.0))

    @cached_property
    def ranges(self) -> Array:
        """By field, how far it varies along x; infinite if it is level, or does not evolve."""
        spans = np.ptp(self.values, axis=0).max(axis=0)
        varies = (spans > _LEVEL * self.sizes) & (np.arange(len(spans)) < self.evolving)
        return np.where(varies, spans, np.inf)

    @property
    def is_level(self) -> bool:
        return not np.isfinite(self.ranges).any()

    def relative(self, differences: Array) -> Array:
        """By place along x, the largest of them as a share of the `ranges`."""
        return np.asarray((np.abs(differences) / self.ranges).max(axis=(-2, -1)))

    @cached_property
    def slopes(self) -> Array:
        return np.asarray(np.gradient(self.values, self.x, axis=0))

    @property
    def width(self) -> float:
        """Of its steepest part."""
        return self.length if self.is_level else float(1 / self.relative(self.slopes).max())

    def distance(self, other: "Profile") -> float:
        return float(self.relative(other.at(self.x) - self.values).max())

    def reach(self, side: int, level: Array, share: float) -> float:
        """The outermost place, to the left (-1) or right (1), that is off `level` by this share."""
        is_off = self.relative(self.values - level) > share
        return float(self.x[is_off][-(side > 0)] if is_off.any() else self.x[-(side < 0)])

"""The rightmost eigenvalues of a steady state, with their errors, and the verdict that they give."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.branches.drift_scaling import DriftScaling
from crossdiff.errors import SolverError

# A real part below this share of the problem's rate is zero.
NEUTRAL = 1e-9


class Undecided(SolverError):
    """The eigenvalues of this state cannot be counted, and neither can those of its neighbours."""


@dataclass(frozen=True)
class Spectrum:
    """`values` descend in real part. `complete` says that the disc covered the box."""

    values: NDArray[np.complex128]
    vectors: list[Array]
    rate: float
    complete: bool
    errors: Array
    """Of the values: from round-off, and from the mesh once that has been checked."""
    scaling: DriftScaling | None = None
    doubts: Array | None = None
    """The part of the errors that could change a sign, if that is not all of them."""
    neutral: tuple[str, ...] = ()
    """The cause of each eigenvalue that must be zero. These are not among the `values`."""
    splits: Array | None = None
    """How far the mesh had moved each value from those that a symmetry makes its equals."""
    is_crowded: bool = False
    """The rightmost values crowd at a limit, which belongs to waves too short for any mesh."""

    @property
    def leading(self) -> complex:
        """The rightmost point of the spectrum."""
        return complex(self.values[0])

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.values.real > 0))

    @property
    def margins(self) -> Array:
        """The sign of a real part is sure beyond this."""
        return np.maximum(
            NEUTRAL * self.rate, 2 * (self.errors if self.doubts is None else self.doubts)
        )

    @property
    def stable(self) -> bool | None:
        if (self.values.real > self.margins).any():
            return False
        return True if self.complete and (self.values.real < -self.margins).all() else None

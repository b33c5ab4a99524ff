"""The leading characteristic roots of each mode of a domain, for a model with delays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossdiff.analysis import roots
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.modes import Mode
from crossdiff.arrays import Array

UNIFORM_MODE = Mode(0.0, 1)
_MOST_MODES = 40


@dataclass(frozen=True)
class ModeRoots:
    k2: float
    multiplicity: int
    label: str
    roots: tuple[complex, ...]
    """By descending real part: all that grow, and the next few."""
    complete: bool
    """Whether a bound shows that no root is missing to the right of the last."""


def mode_roots(linear: Linearization, modes: Sequence[Mode], k: Array) -> tuple[ModeRoots, ...]:
    """Of the lowest modes, the first of which is uniform. Zeros that a mass forces are left out."""
    loops = [roots.uniform_loop(linear)] if linear.uniform.size else []
    modes = modes[1 - len(loops) : _MOST_MODES]
    loops += [roots.loop_of(linear, k[1:_MOST_MODES])] if len(k) > 1 else []
    found = (
        (tuple(row.tolist()), is_complete)
        for rows, every in map(roots.listed, loops)
        for row, is_complete in zip(rows, every.is_complete.tolist(), strict=True)
    )
    return tuple(
        ModeRoots(mode.k2, mode.multiplicity, mode.label, *each)
        for mode, each in zip(modes, found, strict=True)
    )


def is_decided(linear: Linearization, k2: Array) -> bool:
    """Whether, at each of these k², a root grows or none can have been missed that does."""
    return bool(roots.rightmost(roots.loop_of(linear, np.sqrt(k2)[:, None])).is_decided.all())

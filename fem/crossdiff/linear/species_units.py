"""Lets an iteration work on each species over its size, where the sizes differ widely.

Its norm would otherwise see the largest species alone, and leave the others unsolved.
"""

from collections.abc import Callable
from typing import Any

from crossdiff.arrays import Array

_WIDE = 100


def differ_widely(scales: Array) -> bool:
    return bool(scales.max() > _WIDE * scales.min())


class InUnits:
    """S⁻¹ A S, as the context of a PETSc matrix or preconditioner."""

    def __init__(self, action: Callable[[Any, Any], object], units: Any) -> None:
        self._action, self._units, self._work = action, units, units.duplicate()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._work.pointwiseMult(x, self._units)
        self._action(self._work, y)
        y.pointwiseDivide(y, self._units)

    apply = mult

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
    """A S as a PETSc matrix, and S⁻¹ P⁻¹ as its preconditioner on the left. The solution is then S⁻¹ x."""

    def __init__(
        self, matrix: Any, preconditioner: Callable[[Any, Any], object], units: Any
    ) -> None:
        self._matrix, self._preconditioner, self._units = matrix, preconditioner, units
        self._work, self._inverses = units.duplicate(), units.copy()
        self._inverses.reciprocal()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._work.pointwiseMult(x, self._units)
        self._matrix.mult(self._work, y)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._preconditioner(x, y)
        y.pointwiseMult(y, self._inverses)

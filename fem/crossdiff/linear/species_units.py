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
        self, matrix: Any, preconditioner: Callable[[Any, Any], object], scales: Array
    ) -> None:
        self._matrix, self._preconditioner = matrix, preconditioner
        self._work, self._units = matrix.createVecRight(), scales / scales[0]

    def restore(self, x: Any, power: int = 1) -> None:
        """x becomes S x, or S⁻¹ x for the power -1."""
        for field, unit in enumerate(self._units):
            if unit != 1:
                x.array[field :: len(self._units)] *= unit**power

    def mult(self, _: Any, x: Any, y: Any) -> None:
        x.copy(self._work)
        self.restore(self._work)
        self._matrix.mult(self._work, y)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self._preconditioner(x, y)
        self.restore(y, -1)

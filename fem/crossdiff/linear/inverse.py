"""What the solvers of a steady problem's matrix share: each is the context of a PETSc PC."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.linear.petsc_options import SolverOptions
from crossdiff.runtime.callbacks import set_context


class Inverse(ABC):
    """It follows the PC's matrix. Where it cannot solve, the result is NaN."""

    def __init__(self, width: int) -> None:
        self.scales: Array = np.ones(width)
        """The size of each field."""
        self._is_ready = False

    def attach(self, pc: Any) -> None:
        set_context(pc, self)

    def setUp(self, pc: Any) -> None:
        self._matrix, self._is_ready = pc.getOperators()[1], False

    def apply(self, _: Any, b: Any, x: Any) -> None:
        self._get_ready()
        self._solve(b, x, False)

    def applyTranspose(self, _: Any, b: Any, x: Any) -> None:
        self._get_ready()
        self._solve(b, x, True)

    def _get_ready(self) -> None:
        if not self._is_ready:
            self._prepare(np.tile(self.scales, self._matrix.local_size[0] // len(self.scales)))
            self._is_ready = True

    @abstractmethod
    def release(self) -> None:
        """Frees its memory, until the next solve. Every rank must call this."""

    @abstractmethod
    def _prepare(self, units: Array) -> None: ...

    @abstractmethod
    def _solve(self, b: Any, x: Any, transposed: bool) -> None: ...


def configure(solver: Any, chosen: dict[str, Any]) -> None:
    """Sets up a KSP or a PC that the user's options do not reach."""
    options = SolverOptions(chosen, {})
    solver.setOptionsPrefix(options.prefix)
    try:
        solver.setFromOptions()
        solver.setUp()
        solver.setUpOnBlocks()
    finally:
        options.remove()

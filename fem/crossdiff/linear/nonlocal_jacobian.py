"""The product with a Jacobian that has a dense part, from sums over space. That part is never stored."""

from typing import Any

from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import PETSc


class _Product:
    def __init__(self, system: System, local: Any, single: bool) -> None:
        self._inputs, self._local, self._single = system.inputs, local, single

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._local.mult(x, y)
        self._inputs.subtract_change(x, y, single=self._single)

    def multTranspose(self, _: Any, x: Any, y: Any) -> None:
        self._local.multTranspose(x, y)
        self._inputs.subtract_change(x, y, transposed=True)


def with_nonlocal_part(system: System, local: Any, single: bool = False) -> Any:
    """A PETSc matrix that follows `local` and `system.inputs.linearize`.

    `single` lets the sums be taken in single precision.
    """
    return PETSc.Mat().createPython(
        local.getSizes(), _Product(system, local, single), comm=system.comm
    )

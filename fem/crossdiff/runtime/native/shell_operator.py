"""A linear map y = A x as a list of steps, for PETSc to use as a matrix or a preconditioner.

Where every step is in C, PETSc runs the list itself. On a small mesh, a call into Python for
each Krylov iteration would add about a sixth to the solve.
"""

import ctypes
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Indices
from crossdiff.runtime.compiling import compile_library
from crossdiff.runtime.internals import MATOP_MULT
from crossdiff.runtime.libraries import PETSc
from crossdiff.runtime.native.structs import Struct

# In the order of `petsc` in shell_operator.c.
_GETTERS = (
    *("MatShellGetContext", "PCShellGetContext"),
    *("VecGetArrayRead", "VecRestoreArrayRead", "VecGetArrayWrite", "VecRestoreArrayWrite"),
)


def function_address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def address_of(vector: Any) -> int:
    """Of the numbers in a PETSc vector."""
    return int(vector.array_r.__array_interface__["data"][0])


class CStep(Struct):
    """A C function of (data, x, y), with its data."""

    def __init__(self, function: Any, data: Struct) -> None:
        super().__init__(function_address(function), data)
        function.argtypes, function.restype = (ctypes.c_void_p,) * 3, None
        self._function, self._data = function, data.address

    def run(self, x: int | None = None, y: int | None = None) -> None:
        self._function(self._data, x, y)


type Step = CStep | Callable[[Any, Any], None]


def run_steps(steps: Iterable[Step], x: Any = None, y: Any = None) -> None:
    addresses = () if x is None else (x.array_r.ctypes.data, y.array.ctypes.data)
    for step in steps:
        if isinstance(step, CStep):
            step.run(*addresses)
        else:
            step(x, y)


@cache
def petsc_function(name: str) -> Any:
    """One of PETSc's C functions, through petsc4py's module, which is linked to the very library that it uses."""
    return getattr(ctypes.CDLL(PETSc.__file__), name)


def _call(name: str, owner: Any, *arguments: int) -> None:
    if error := petsc_function(name)(*map(ctypes.c_void_p, (owner.handle, *arguments))):
        raise PETSc.Error(error)


class ShellOperator:
    """A step in Python gets the vectors x and y. In the `fixed` rows, y is x."""

    def __init__(self, steps: Iterable[Step], fixed: Indices, comm: Any) -> None:
        source = Path(__file__).with_suffix(".c").read_text("utf-8")
        self._runner = runner = compile_library(source, lambda: source, comm)
        table = (ctypes.c_void_p * len(_GETTERS)).in_dll(runner, "petsc")
        table[:] = [function_address(petsc_function(name)) for name in _GETTERS]
        self._comm, runner.run_list.argtypes = comm, (ctypes.c_void_p,) * 3
        self._steps = [*steps, CStep(runner.copy_rows, Struct(len(fixed), fixed.astype(np.int64)))]
        in_c: list[Struct] = [step for step in self._steps if isinstance(step, CStep)]
        self._in_c = Struct(len(in_c), in_c) if len(in_c) == len(self._steps) else None

    def __call__(self, x: Any, y: Any) -> None:
        if self._in_c is None:
            run_steps(self._steps, x, y)
        elif error := self._runner.run_list(self._in_c.address, x.handle, y.handle):
            raise PETSc.Error(error)

    def apply(self, owner: Any, x: Any, y: Any) -> None:
        self(x, y)

    mult = apply

    def as_matrix(self, sizes: tuple[int, int]) -> Any:
        """`sizes` are this rank's rows and all rows."""
        if self._in_c is None:
            return PETSc.Mat().createPython((sizes, sizes), self, comm=self._comm)
        matrix = PETSc.Mat().create(self._comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType("shell")
        matrix.setUp()
        matrix.setAttr("steps", self)
        _call("MatShellSetContext", matrix, self._in_c.address)
        _call("MatShellSetOperation", matrix, MATOP_MULT, function_address(self._runner.multiply))
        return matrix

    def precondition(self, preconditioner: Any) -> None:
        """Make a PETSc PC apply this map."""
        if self._in_c is None:
            preconditioner.setType("python")
            preconditioner.setPythonContext(self)
            return
        preconditioner.setType("shell")
        preconditioner.setAttr("steps", self)
        _call("PCShellSetContext", preconditioner, self._in_c.address)
        _call("PCShellSetApply", preconditioner, function_address(self._runner.precondition))

"""The stored entries of a PETSc matrix. petsc4py gives them only row by row, which is slow."""

import contextlib
import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.runtime.native.shell_operator import petsc_function


@contextlib.contextmanager
def stored_entries(matrix: Any) -> Iterator[Array]:
    """This rank's, in the order of `getValuesCSR`. They may only be read, and only within."""
    if matrix.type != "seqaij":
        yield matrix.getValuesCSR()[2]
        return
    entries, handle = ctypes.POINTER(ctypes.c_double)(), ctypes.c_void_p(matrix.handle)
    petsc_function("MatSeqAIJGetArrayRead")(handle, ctypes.byref(entries))
    try:
        yield np.ctypeslib.as_array(entries, (int(matrix.getInfo()["nz_used"]),))
    finally:
        petsc_function("MatSeqAIJRestoreArrayRead")(handle, ctypes.byref(entries))

"""What crossdiff needs of its libraries, and their Python interfaces do not offer.

Nothing else may rely on a private name or a bare number of theirs. Each entry has a test in
tests/runtime/test_internals.py, which says what to mend if a new version changes it.
"""

from importlib import import_module
from typing import Any

import numpy as np

from crossdiff.arrays import Indices

# Values of PETSc's C enums, for which petsc4py has no names.
MATOP_MULT = 3
PETSC_ERR_FP = 72


def start_slepc() -> Any:
    """`slepc4py.SLEPc`. Importing it also starts PETSc anew, which adds a step at exit that waits
    for every rank of PETSc's world, be it one that never loaded SLEPc."""
    module = import_module("slepc4py.lib").ImportSLEPc()
    module._initialize()
    return module


def partitioner_result(owners: Indices) -> Any:
    """Each cell's rank, as DOLFINx wants it from a partitioner: it takes only the C++ object."""
    from crossdiff.runtime.libraries import dolfinx  # which itself needs this module

    return dolfinx.graph.adjacencylist(owners.astype(np.int32))._cpp_object


def renumbered_space(functions: Any, index_map: Any, cell_nodes: Indices) -> Any:
    """The function space with other numbers for its nodes, which only the C++ classes accept."""
    from crossdiff.runtime.libraries import dolfinx

    mesh, old, cpp = functions.mesh, functions.dofmap, dolfinx.cpp.fem
    cells = dolfinx.graph.adjacencylist(cell_nodes)._cpp_object
    dofmap = cpp.DofMap(old.dof_layout, index_map, old.index_map_bs, cells, old.bs)
    space = cpp.FunctionSpace_float64(mesh._cpp_object, functions.element._cpp_object, dofmap)
    return dolfinx.fem.FunctionSpace(mesh, functions.ufl_element(), space)

"""If one of these fails, a library has changed: mend `runtime/internals.py`."""

import ctypes

import basix.ufl
import numpy as np

from crossdiff.runtime import internals
from crossdiff.runtime.libraries import MPI, PETSc, dolfinx
from crossdiff.runtime.native.shell_operator import petsc_function
from helpers import script


def test_matop_mult_is_petscs_number_for_the_product():
    calls = []
    product = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)(
        lambda *_: calls.append(1) or 0
    )
    matrix = PETSc.Mat().create(MPI.COMM_SELF)
    matrix.setSizes((2, 2))
    matrix.setType("shell")
    matrix.setUp()
    petsc_function("MatShellSetOperation")(
        ctypes.c_void_p(matrix.handle), internals.MATOP_MULT, product
    )
    matrix.mult(*matrix.createVecs())
    assert calls, "take the value of MATOP_MULT from petscmat.h"


def test_petsc_err_fp_is_petscs_number_for_a_floating_point_error():
    text = ctypes.c_char_p()
    petsc_function("PetscErrorMessage")(internals.PETSC_ERR_FP, ctypes.byref(text), None)
    assert b"Floating point" in text.value, "take the value of PETSC_ERR_FP from petscerror.h"


def test_slepc_starts_without_starting_petsc_anew():
    code = """
import atexit, slepc4py.lib
from crossdiff.runtime import internals, libraries
atexit.register = print
assert internals.start_slepc().EPS().create().getDimensions()"""
    assert not script(code), "see what slepc4py/SLEPc.py does"


def test_dolfinx_takes_the_result_of_our_partitioner():
    calls = []

    def partitioner(*arguments):
        calls.append(arguments)
        return internals.partitioner_result(np.zeros(2, int))

    element = basix.ufl.element("Lagrange", "interval", 1, shape=(1,))
    cells, points = np.array([[0, 1], [1, 2]]), np.arange(3.0)[:, None]
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, points, partitioner)
    assert [len(arguments) for arguments in calls] == [4], "see the partitioners of dolfinx.mesh"
    assert mesh.topology.index_map(1).size_local == 2


def test_dolfinx_takes_our_numbers_for_the_nodes():
    line = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 3)
    functions = dolfinx.fem.functionspace(line, ("Lagrange", 1, (2,)))
    nodes = functions.dofmap.list % 3
    ring = internals.renumbered_space(functions, dolfinx.common.IndexMap(MPI.COMM_SELF, 3), nodes)
    assert np.array_equal(ring.dofmap.list, nodes), "see dolfinx.fem.functionspace"
    assert dolfinx.fem.Function(ring).x.array.size == 6

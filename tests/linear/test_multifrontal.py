"""The multifrontal factors against SciPy's SuperLU."""

import functools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from crossdiff.linear.direct_inverse import DirectInverse
from crossdiff.linear.multifrontal import fronts
from crossdiff.linear.multifrontal.factors import Factors
from crossdiff.runtime.libraries import MPI, PETSc
from crossdiff.runtime.native import vectors


def in_petsc(matrix):
    matrix = sparse.csr_array(matrix)
    matrix.sort_indices()
    rows = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
    return PETSc.Mat().createAIJ(matrix.shape, csr=rows, comm=MPI.COMM_SELF)


def random_matrix(generator, nodes, width):
    """Each node looks to its nearest ones, so the pattern is not symmetric and may fall apart."""
    points, count = generator.uniform(size=(nodes, 2)), min(nodes, generator.integers(2, 8))
    near = KDTree(points).query(points, count)[1].reshape(-1)
    graph = sparse.csr_array((np.ones(len(near)), (np.arange(nodes).repeat(count), near)))
    matrix = sparse.kron(graph, np.ones((width, width)), "csr")
    matrix.data = generator.normal(size=matrix.nnz)
    # The large entries lie off the diagonal, so rows must be exchanged.
    return matrix + 12 * sparse.kron(sparse.eye_array(nodes), np.roll(np.eye(width), 1, 0))


@pytest.mark.parametrize("seed", range(12))
def test_solves_and_transposed_solves_in_any_units(seed):
    generator = np.random.default_rng(seed)
    nodes, width = int(generator.choice([3, 17, 200, 900])), 1 + seed % 4
    plain = random_matrix(generator, nodes, width)
    rows, units = np.tile(10.0 ** generator.integers(-9, 9, (2, width)), nodes)
    matrix = in_petsc(sparse.diags_array(rows) @ plain @ sparse.diags_array(1 / units))
    factors, b, x = Factors(matrix, width), generator.normal(size=len(rows)), np.empty(len(rows))
    for multiple in (1, 3):
        matrix.scale(multiple)
        assert factors.factor(units)
        factors.solve(rows * b, x)
        assert multiple * x / units == pytest.approx(spsolve(plain.tocsc(), b), abs=1e-11)
        factors.solve(b / units, x, transposed=True)
        assert multiple * x * rows == pytest.approx(spsolve(plain.T.tocsc(), b), abs=1e-11)


@pytest.fixture(params=["sse2", "avx", "avx512f"])
def each_register(request, monkeypatch):
    monkeypatch.setattr(vectors, "processor_features", request.param.__str__)
    monkeypatch.setattr(fronts, "_library", functools.cache(fronts._library.__wrapped__))
    monkeypatch.setattr("crossdiff.linear.multifrontal.factors._in_use", set())


def test_small_and_large_fronts_in_each_width_of_register(each_register):
    generator = np.random.default_rng(0)
    line = chain(1.0, 23)
    matrix = sparse.kron(sparse.kron(line, line), np.ones((3, 3)), "csr")
    matrix.data = generator.normal(size=matrix.nnz)
    matrix += 12 * sparse.kron(sparse.eye_array(23**2), np.roll(np.eye(3), 1, 0))
    factors, b = Factors(in_petsc(matrix), 3), generator.normal(size=matrix.shape[0])
    assert factors.fronts.pivots.min() < 8 < 32 < factors.fronts.pivots.max()
    x = np.ones(len(b))
    assert factors.factor(x)
    factors.solve(b, x)
    assert x == pytest.approx(spsolve(matrix.tocsc(), b), abs=1e-11)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_entry_that_is_no_number_makes_the_factors_unsound(value):
    generator = np.random.default_rng(0)
    for _ in range(20):
        matrix = sparse.csr_array(random_matrix(generator, 60, 2))
        matrix.data[generator.integers(matrix.nnz)] = value
        assert not Factors(in_petsc(matrix), 2).factor(np.ones(120))


def solver(matrix):
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    DirectInverse(1).attach(ksp.pc)

    def solved(b):
        x, load = matrix.createVecs()
        load.array[:] = b
        ksp.solve(load, x)
        return x.array

    return solved


def chain(diagonal, size=3000):
    """With a zero diagonal, each piece of odd length is singular, though the whole is not."""
    return sparse.diags_array([1.0, diagonal, 1.0], offsets=[-1, 0, 1], shape=(size, size))


def test_factors_that_lack_pivots_are_noticed_and_replaced():
    matrix, b = chain(1e-13), np.random.default_rng(0).normal(size=3000)
    assert not Factors(in_petsc(matrix), 1).factor(np.ones(3000))
    assert solver(in_petsc(matrix))(b) == pytest.approx(spsolve(matrix.tocsc(), b), abs=1e-8)


def test_the_factors_follow_a_matrix_that_gains_an_entry():
    solved, ones = solver(matrix := in_petsc(chain(3.0))), np.ones(3000)
    solved(ones)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix[0, 2000] = 1.0
    matrix.assemble()
    assert sparse.csr_array(matrix.getValuesCSR()[::-1]) @ solved(ones) == pytest.approx(ones)


@pytest.mark.parametrize("size", [30, 3000])
def test_a_singular_matrix_gives_no_numbers_and_spoils_no_later_one(size):
    solved, ones = solver(matrix := in_petsc(chain(3.0, size))), np.ones(size)
    matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
    matrix.zeroRows([7], 0.0)
    assert np.isnan(solved(ones)).all()
    matrix.zeroRows([7], 2.0)
    assert solved(ones)[7] == pytest.approx(0.5)

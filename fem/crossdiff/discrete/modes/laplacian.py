"""The eigenvalues of -Δ with zero flux on a mesh, by SLEPc."""

import math

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.matrices import consistent_matrices, scalar_matrices
from crossdiff.discrete.space import Space
from crossdiff.errors import SolverError
from crossdiff.runtime.libraries import PETSc, SLEPc


class Laplacian:
    def __init__(self, space: Space, lumped: bool = False) -> None:
        self.space = space
        self.matrices = scalar_matrices(space) if lumped else consistent_matrices(space)
        """K and M."""
        self.measure = float(self.matrices[1].getRowSum().sum())

    def expected_count(self, most_k2: float) -> float:
        """Weyl's law."""
        d = self.space.dimension
        return self.measure * (most_k2 / (4 * math.pi)) ** (d / 2) / math.gamma(d / 2 + 1)

    def up_to(self, most_k2: float, functions: bool = False) -> tuple[Array, Array]:
        """Eigenvalues, ascending; and if asked the eigenfunctions at the owned nodes, one a row.

        Spectrum slicing counts by inertia, so that no copy of a multiple eigenvalue is missed.
        """
        unit = self.measure ** (-2 / self.space.dimension)
        solver = SLEPc.EPS().create(self.space.comm)
        solver.setOperators(*self.matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setTolerances(1e-10)
        solver.setInterval(-unit, most_k2)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
        solver.getST().setType("sinvert")
        options, prefix = PETSc.Options(), "crossdiff_modes_"
        settings = {
            "st_ksp_type": "preonly",
            "st_pc_type": "cholesky",
            "st_pc_factor_mat_solver_type": "mumps",
            "st_mat_mumps_icntl_13": 1,  # keeps the inertia right on several ranks
            "st_mat_mumps_icntl_14": 80,
        }
        solver.setOptionsPrefix(prefix)
        try:
            for key, value in settings.items():
                options[prefix + key] = value
            solver.setFromOptions()
            solver.solve()
        except PETSc.Error:
            raise SolverError("the modes of the mesh did not converge.") from None
        finally:
            for key in settings:
                options.delValue(prefix + key)
        values = np.array([solver.getEigenvalue(i).real for i in range(solver.getConverged())])
        vector, order, rows = self.matrices[0].createVecRight(), np.argsort(values), []
        for index in order if functions else ():
            solver.getEigenvector(index, vector)
            rows.append(vector.array.copy())
        solver.destroy()
        return np.where(values < 1e-5 * unit, 0, values)[order], np.array(rows)

    def lowest(self, count: int) -> tuple[Array, Array]:
        """The first `count` eigenvalues and eigenfunctions; the mesh must have as many nodes."""
        reach = self.reach(count + 4)
        while len((found := self.up_to(reach, functions=True))[0]) < count:
            reach *= 2
        return found[0][:count], found[1][:count]

    def reach(self, count: float) -> float:
        """The k² below which `count` modes are expected."""
        return float((count / self.expected_count(1.0)) ** (2 / self.space.dimension))

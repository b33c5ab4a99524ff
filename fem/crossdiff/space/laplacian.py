"""The eigenvalues of -Δ with zero flux on a mesh, by SLEPc."""

import math

import numpy as np
import ufl

from crossdiff.errors import SolverError
from crossdiff.model.symbols import Array
from crossdiff.space.compiling import compile_form
from crossdiff.space.operators import node_weights
from crossdiff.space.runtime import SLEPc, dolfinx
from crossdiff.space.space import Space


class Laplacian:
    def __init__(self, space: Space) -> None:
        self.space = space
        trial, test = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
        dx = ufl.dx(metadata=space.quadrature(lumped=False))
        forms = ufl.inner(ufl.grad(trial), ufl.grad(test)) * dx, trial * test * dx
        self._matrices = [
            dolfinx.fem.petsc.assemble_matrix(compile_form(f, space.comm)) for f in forms
        ]
        for matrix in self._matrices:
            matrix.assemble()
        self.measure = space.comm.allreduce(node_weights(space, dx).sum())

    def expected_count(self, most_k2: float) -> float:
        """Weyl's law."""
        d = self.space.dimension
        return self.measure * (most_k2 / (4 * math.pi)) ** (d / 2) / math.gamma(d / 2 + 1)

    def lowest(self, count: int) -> tuple[Array, Array]:
        """Eigenvalues, ascending, and the eigenfunctions at the owned nodes, one a row."""
        count = min(count, self.space.nodes)
        solver = SLEPc.EPS().create(self.space.comm)
        solver.setOperators(*self._matrices)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setDimensions(count)
        solver.setTolerances(1e-11)
        solver.setTarget(-(self.measure ** (-2 / self.space.dimension)))
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.getST().setType("sinvert")
        factorization = solver.getST().getKSP().pc
        factorization.setType("lu")
        factorization.setFactorSolverType("mumps")
        solver.solve()
        if solver.getConverged() < count:
            raise SolverError("the modes of the mesh did not converge.")
        vector, values, functions = self._matrices[0].createVecRight(), [], []
        for index in range(count):
            values.append(solver.getEigenpair(index, vector).real)
            functions.append(vector.array.copy())
        solver.destroy()
        spectrum = np.array(values)
        spectrum[spectrum < 1e-9 * self.measure ** (-2 / self.space.dimension)] = 0
        return spectrum, np.array(functions)

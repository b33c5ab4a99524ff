"""Many members of an ensemble of ODEs as the nodes of one system, so that they share each step's cost."""

from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.discrete.data.fields import DataFields
from crossdiff.discrete.space import PointSpace, Space
from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import PETSc


class Points(PointSpace):
    def __init__(self, count: int) -> None:
        super().__init__()
        self.owned = self.nodes = count
        self.points, self.cell_nodes = np.zeros((count, 3)), np.arange(count)[:, None]


class Copies(System):
    """m u' = f(u, t) at each node."""

    path = "tuned"
    lumped = True

    def __init__(self, case: Case, space: Space) -> None:
        super().__init__(case, space)
        self.weights = np.ones(space.owned)
        self.fields = DataFields(case, space, at_nodes=True, lumped=True)
        self._kinetics = self.nodal_function(list(case.model.kinetics))
        self._pattern = tuple(np.arange(space.owned + n, dtype=PETSc.IntType) for n in (1, 0))

    def _residual(self, t: float, u: Any, rate: Any | None, out: Any) -> None:
        found = -self._kinetics(t, self.space.points, self.by_node(u)).T
        out.array[:] = (found if rate is None else found + self.mass * self.by_node(rate)).ravel()

    def _apply_mass(self, x: Any, out: Any) -> None:
        out.array[:] = (self.mass * self.by_node(x)).ravel()

    def matrix(self) -> Any:
        matrix = PETSc.Mat().createAIJ(self.unknowns, self.width, self.width, comm=self.comm)
        self._fill(matrix, np.zeros((self.space.owned, self.width, self.width)))
        return matrix

    def _jacobian(self, t: float, u: Any, shift: float, matrix: Any) -> None:
        self._fill(matrix, self.nodal_blocks(t, u, shift)[:, 1])

    def _fill(self, matrix: Any, blocks: Any) -> None:
        matrix.setValuesBlockedCSR(*self._pattern, np.ascontiguousarray(blocks))
        matrix.assemble()

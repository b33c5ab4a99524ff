"""How the symmetries act on a state on a mesh: T u = ∫ φ v·∇u, for each motion's velocity v."""

from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.motions import Motions
from crossdiff.discrete.matrices import scalar_matrices
from crossdiff.discrete.rigid_motions import motion_matrices
from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import PETSc

# A motion that changes a state by less than this share of its gradient leaves it alone, but for the
# error of the mesh. That of a round shape has the shape's own symmetry only roughly.
_STILL_ON_BOX, _STILL = 1e-3, 1e-2
# Gauss-Lobatto quadrature makes most entries vanish, up to this round-off.
_ROUND_OFF = 1e-11


class Generators:
    """Fields are (owned nodes, fields); those without a time derivative take no part."""

    def __init__(self, system: System, motions: Motions) -> None:
        self.system, self.motions = system, motions
        self._is_free = np.tile(system.mass, (system.space.owned, 1))
        self._is_free.ravel()[system.fixed] = 0

    @cached_property
    def _matrices(self) -> list[Any]:
        """For the motions. After rotations come the shifts at the speed of the rim, to compare with."""
        space, motions, axes = self.system.space, self.motions, self.system.space.axes
        pairs = list(zip(motions.shifts, motions.spins, strict=True))
        if motions.are_rotations:
            pairs += [(space.domain.size[0] * a, np.zeros((3, 3))) for a in np.eye(3)[:axes]]
        return motion_matrices(space, pairs, self.system.lumped)

    @cached_property
    def _smoothing(self) -> tuple[Any, Any]:
        """(M + l² K)⁻¹, which damps what varies within a cell; and M."""
        system = self.system
        stiffness, mass = scalar_matrices(system.space)
        stiffness.scale((system.spacing * system.space.degree / 3) ** 2)
        stiffness.axpy(1.0, mass)
        solver = PETSc.KSP().create(system.comm)
        solver.setOperators(stiffness)
        solver.setType("preonly")
        solver.pc.setType("cholesky")
        solver.pc.setFactorSolverType("mumps")
        return solver, mass

    def _by_field(self, action: Any, field: Array) -> Array:
        result, (x, y) = np.zeros(field.shape), self._matrices[0].createVecs()
        for column in range(self.system.evolving):
            x.array[:] = field[:, column]
            action(x, y)
            result[:, column] = y.array_r
        return result * self._is_free

    def loads(self, field: Array, compared: bool = False) -> Array:
        """(motions, nodes, fields): T u. With `compared`, the shifts follow the rotations."""
        matrices = self._matrices if compared else self._matrices[: len(self.motions)]
        return np.array([self._by_field(matrix.mult, field) for matrix in matrices])

    def weighted(self, field: Array) -> Array:
        """M u."""
        return self._by_field(self._smoothing[1].mult, field)

    def acting(self, state: Array, scales: Array) -> tuple[Array, Array, Array]:
        """The combinations of the motions that change the state; their loads, and its smoothed slopes."""
        loads, count = self.loads(state, compared=True), len(self.motions)
        slopes = np.array([self._by_field(self._smoothing[0].solve, load) for load in loads])
        smooth = np.array([self.weighted(slope) for slope in slopes])
        gram = self.system.comm.allreduce(np.einsum("anf,bnf->ab", smooth / scales**2, slopes))
        squares, ways = np.linalg.eigh(gram[:count, :count])
        least = _STILL_ON_BOX if self.system.space.grid else _STILL
        # What round-off leaves along a periodic axis of a state that varies only along another.
        floor = 1e-18 * self.system.measure / self.system.spacing**2 * (len(loads) == count)
        ways = ways.T[squares > least**2 * gram.trace() + floor]
        return ways, np.tensordot(ways, loads[:count], 1), np.tensordot(ways, slopes[:count], 1)

    @cached_property
    def _entries(self) -> list[tuple[Any, Any, Array]]:
        """For each motion, T on all fields as compressed rows."""
        from scipy import sparse

        system, space, found = self.system, self.system.space, []
        for matrix in self._matrices[: len(self.motions)]:
            scalar = sparse.csr_array(matrix.getValuesCSR()[::-1], (space.owned, space.nodes))
            largest = abs(scalar).max(axis=1).toarray().ravel() if space.owned else np.zeros(0)
            scalar.data *= np.abs(scalar.data) > _ROUND_OFF * largest.repeat(np.diff(scalar.indptr))
            blocks = sparse.kron(scalar, sparse.eye_array(system.width))
            blocks = sparse.csr_array(sparse.diags_array(self._is_free.ravel()) @ blocks)
            blocks.eliminate_zeros()
            starts, columns = (
                each.astype(PETSc.IntType) for each in (blocks.indptr, blocks.indices)
            )
            found.append((starts, columns, blocks.data))
        return found

    def add_to(self, matrix: Any, factors: Array) -> None:
        """matrix += Σ factor T, for one of `system.matrix()`."""
        for factor, (starts, columns, values) in zip(factors, self._entries, strict=True):
            matrix.setValuesCSR(starts, columns, factor * values, addv=True)
        matrix.assemble()

"""The eigenvalues of a uniform state, without a factorisation.

Its Jacobian is M ⊗ J - K ⊗ D, so each mode K φ = k² M φ of the mesh gives the eigenvalues of J - k² D.
The modes are found once, and serve for a whole branch.
"""

from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.exclusion import Complex, real_vectors
from crossdiff.branches.newton import CONVERGED
from crossdiff.discrete.local_waves import is_directed
from crossdiff.discrete.modes.laplacian import Laplacian
from crossdiff.discrete.system import System
from crossdiff.errors import SolverError
from crossdiff.linear.factorization import is_dear_to_factorise
from crossdiff.runtime.libraries import PETSc

# The Jacobian may differ from a uniform one by this share.
_EVEN, _ROUND_OFF = 1e-11, 1e-13
_ROW_SUMS = PETSc.NormType.INFINITY
_FEWEST_MODES, _MOST_MODES, _MOST_NUMBERS = 12, 400, 3e7
# Modes are found up to this multiple of the k² that is needed, as the next state may need more.
_AHEAD = 1.5
# No eigenvalue is missed whose decay is below this share of the rate, so that trends show in time.
_SOON = 0.02
_SPARE = 6
_MOST_CONDITION = 1e6


def last_k2(diffusion: Array, kinetics: Array, edge: float) -> float:
    """Beyond it, every eigenvalue of J - k² D lies left of the `edge`. It may be infinite.

    Where D is diagonal, those of J - k² D lie left of the largest one of its Hermitian part; and of
    the matrix with the real parts of its diagonal and the sizes of its other entries. Both fall as k² grows.
    """
    spreads, basis = np.linalg.eig(diffusion)
    if spreads.real.min() <= 0 or np.linalg.cond(basis) > _MOST_CONDITION:
        return np.inf
    turned = np.linalg.solve(basis, kinetics @ basis) - edge * np.eye(len(basis))
    sizes = np.abs(turned)
    np.fill_diagonal(sizes, turned.diagonal().real)
    bounds = np.array([(turned + turned.conj().T) / 2, sizes]) / spreads.real[:, None]
    return float(np.linalg.eigvals(bounds).real.max(axis=1).min())


class UniformSpectrum:
    """`matrix` is one of the system's, and is overwritten."""

    def __init__(self, system: System, matrix: Any) -> None:
        self._system, self._matrix = system, matrix
        self._may_serve = is_dear_to_factorise(system) and not (
            system.has_fixed or system.evolving < system.width or is_directed(system)
        )
        self._is_first, self._reach = True, 0.0

    @cached_property
    def _laplacian(self) -> Laplacian:
        return Laplacian(self._system.space, self._system.lumped)

    def rightmost(
        self, state: Array, scales: Array, rate: float, leading: int, masses: Array
    ) -> tuple[Complex, list[Array]] | None:
        """With vectors in units of the `scales`. None if the state or the equations are not uniform.

        `masses` are the rows of the conserved masses, whose zero eigenvalues are left out.
        """
        system = self._system
        if not self._may_serve:
            return None
        mean = system.integral(state) / system.measure
        if (system.largest(np.abs(state - mean)) > 2 * CONVERGED * scales).any():
            return None
        if self._is_first:  # for a single state, the modes cost more than they save
            self._is_first = False
            return None
        blocks = system.coefficients(0.0, np.zeros((1, 3)), mean[None])[0]
        blocks = blocks * scales / scales[:, None]
        if not (np.isfinite(blocks).all() and self._is_jacobian(blocks, mean, scales)):
            self._may_serve = False
            return None
        laws = masses.reshape(len(masses), system.space.owned, system.width).sum(axis=1)
        laws, edge = system.comm.allreduce(laws) * scales, -_SOON * rate
        while self._has_modes_to(last_k2(blocks[0], blocks[1], edge)):
            values, modes, shapes = self._sorted(blocks, laws)
            if len(values) <= leading:
                break
            edge = min(edge, values[:leading].real.min(initial=0))
            if last_k2(blocks[0], blocks[1], edge) <= self._reach:
                last = values[min(max(leading, sum(values.real > 0)) + _SPARE, len(values)) - 1]
                count = np.count_nonzero(values.real >= last.real - 1e-6 * rate)
                pairs = zip(modes[:count], shapes, strict=False)
                return values[:count], [np.outer(self._modes[m], s).ravel() for m, s in pairs]
        return None

    def _is_jacobian(self, blocks: Array, mean: Array, scales: Array) -> bool:
        """Tried on a rough change, which shows D, and on an even one, which shows J."""
        system, matrices = self._system, self._laplacian.matrices
        state = np.tile(mean, (system.space.owned, 1))
        system.jacobian(0.0, system.vector(state), 0.0, self._matrix)
        generator, image = np.random.default_rng(system.comm.rank), system.vector()
        of_d, of_j = np.abs(blocks).sum(axis=2) * [[m.norm(_ROW_SUMS)] for m in matrices]
        rough, even = generator.uniform(-1, 1, state.shape), np.ones(state.shape)
        for change, share_of_d in ((rough, _EVEN), (even, _ROUND_OFF)):
            spread, weighted = (_times(matrix, change) for matrix in matrices)
            self._matrix.mult(system.vector(change * scales), image)
            left = system.by_node(image) / scales - spread @ blocks[0].T + weighted @ blocks[1].T
            if not (system.largest(np.abs(left)) <= share_of_d * of_d + 100 * _EVEN * of_j).all():
                return False
        return True

    def _has_modes_to(self, k2: float) -> bool:
        """Finds them, unless they are too many."""
        if max(k2, np.finfo(float).tiny) <= self._reach:
            return True
        laplacian, nodes = self._laplacian, self._system.space.nodes
        reach = max(_AHEAD * k2, laplacian.reach(_FEWEST_MODES))
        if laplacian.expected_count(reach) > min(_MOST_MODES, _MOST_NUMBERS / nodes, nodes / 4):
            return False
        try:
            self._k2, self._modes = laplacian.up_to(reach, functions=True)
        except SolverError:
            self._may_serve = False
            return False
        self._reach = reach
        return True

    def _sorted(self, blocks: Array, laws: Array) -> tuple[Complex, list[int], list[Array]]:
        """By descending real part: the eigenvalues, their modes, and their parts of the species."""
        width = self._system.width
        matrices = blocks[1] - self._k2[:, None, None] * blocks[0]
        free = np.linalg.svd(laws)[2][len(laws) :] if len(laws) else np.eye(width)
        values, modes, shapes = [], [], []
        for mode, matrix in enumerate(matrices):
            basis = np.eye(width) if mode else free
            roots, vectors = np.linalg.eig(basis @ matrix @ basis.T)
            values += [*roots]
            modes += [mode] * len(roots)
            shapes += real_vectors(roots, basis.T @ vectors)
        order = np.argsort(-np.real(values), kind="stable")
        ordered = np.array(values, complex)[order]
        return ordered, [modes[i] for i in order], [shapes[i] for i in order]


def _times(matrix: Any, columns: Array) -> Array:
    (x, y), images = matrix.createVecs(), np.empty(columns.shape)
    for column, image in zip(columns.T, images.T, strict=True):
        x.array[:] = column
        matrix.mult(x, y)
        image[:] = y.array_r
    return images

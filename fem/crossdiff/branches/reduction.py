"""The reduction of a singular problem to a few numbers, after Lyapunov and Schmidt.

With borders B and C near the left and the right kernel of T, the solutions of

    T V + B G = 0,  C V = I     and     Tᵀ W + Cᵀ H = 0,  Bᵀ W = I

give Γ = Wᵀ T V = -G, which vanishes just where T has a kernel of that size. Its derivative is
Wᵀ (dT) V. This is the minimally augmented system of Govaerts (2000), Numerical Methods for
Bifurcations of Dynamical Equilibria.
"""

from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.characteristic import Characteristic, CharacteristicSolver, product
from crossdiff.branches.diagram import Nodal
from crossdiff.discrete.system import System

_DEPENDENT = 1e-12


@dataclass(frozen=True)
class Kernel:
    """Real fields, (multiplicity, own unknowns), that are near the right and the left kernel."""

    right: Nodal
    left: Nodal


def node_shares(system: System) -> Array:
    """By unknown, its share of the domain; none for those without a time derivative."""
    shares = np.outer(np.abs(system.weights) / system.measure, system.mass).ravel()
    shares[system.fixed] = 0
    return shares


def orthonormal(system: System, vectors: Array, units: Array) -> Array:
    """The matrix that makes `vectors` orthonormal in these `units`, and turns them least."""
    scaled = vectors / np.tile(units, system.space.owned)
    squares, ways = np.linalg.eigh(system.comm.allreduce(scaled * node_shares(system) @ scaled.T))
    # With delays, the two parts of a complex eigenvector may differ only in their past.
    squares[squares < _DEPENDENT * squares.max()] = np.inf
    return np.asarray(ways / np.sqrt(squares) @ ways.T)


def kernel_near(system: System, vectors: Array, count: int, scales: Array) -> Kernel:
    """From real vectors that span the critical eigenvectors."""
    vectors = orthonormal(system, vectors, scales) @ vectors
    right = np.random.default_rng(0).normal(size=(count, len(vectors))) @ vectors
    right = orthonormal(system, right, scales) @ right
    return Kernel(right, right / np.tile(scales**2, system.space.owned))


class Reduction:
    """At the state that the solver's operator has. V and W are (multiplicity, parts, own unknowns)."""

    def __init__(
        self, solver: CharacteristicSolver, near: Kernel, scales: Array, rate: float
    ) -> None:
        self._solver, self.system, self.square = solver, solver.system, solver.operator.square
        system, self._neutral = solver.system, len(solver.operator.rows)
        shares, units = node_shares(system), np.tile(scales**2, system.space.owned)
        solver.factor(near.left * shares * units, near.right * shares / units, scales, rate)
        self.right, self._right_neutral = self._null_vectors(len(near.right), False, scales)
        self.left, self._left_neutral = self._null_vectors(len(near.right), True, 1 / scales)
        self.gap = self.gap_of(solver.operator)

    def _null_vectors(self, count: int, transposed: bool, units: Array) -> tuple[Array, Array]:
        """With the multipliers of the neutral borders."""
        parts, neutral = self._solver.parts, self._neutral
        zero, given = np.zeros((parts, self.system.space.owned * self.system.width)), []
        for index in range(count):
            given.append(np.zeros((parts, neutral + count)))
            given[-1][0, neutral + index] = 1
        solved = [self._solver.solve(zero, h, transposed) for h in given]
        vectors, multipliers = (np.array(each) for each in zip(*solved, strict=True))
        to_unit = orthonormal(self.system, vectors[:, 0], units)
        return np.tensordot(to_unit, vectors, 1), np.tensordot(
            to_unit, multipliers[..., :neutral], 1
        )

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.right[:, 0], self.left[:, 0])

    def gap_of(self, operator: Characteristic) -> Array:
        """(parts, multiplicity, multiplicity): Wᵀ T V, for the T of a state nearby."""
        images = np.array([operator.apply(vector) for vector in self.right])
        images += self._right_neutral @ operator.columns
        own = product(self.left, images, self.square)
        own += product(self._left_neutral, self.right @ operator.rows.T, self.square)
        return np.asarray(self.system.comm.allreduce(own))

    def projected(self, rates: Array, excess: Array) -> Array:
        """At λ = 0, the part of these misses that no change of the state takes away."""
        own = self.system.comm.allreduce(self.left[:, 0] @ rates)
        return np.asarray(own + self._left_neutral[:, 0] @ excess)

    def answer(self, rates: Array, excess: Array) -> Array:
        """At λ = 0, the change across the kernel that takes away the rest."""
        held = np.append(excess, np.zeros(len(self.right)))
        return np.asarray(-self._solver.solve(rates[None], held[None])[0][0])

    def inertia(self, operator: Characteristic) -> Array:
        """Wᵀ T'(0) V, for an `operator` at κ = 0. It vanishes where the zero is a double root."""
        images = [operator.apply(np.vstack([vector, 0 * vector]))[1] for vector in self.right]
        return np.asarray(self.system.comm.allreduce(self.left[:, 0] @ np.transpose(images)))

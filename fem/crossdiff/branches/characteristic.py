"""The linearisation T(λ) = λ M - ∂F/∂u at λ = 0 or λ = iω, in real numbers, and solves with it.

With j = iω, so that j² = -κ and κ = ω², T(j) = R + j S acts on x₀ + j x₁ as the real matrix
[[R, -κ S], [S, R]]. That stays smooth as κ passes zero, where S = T'(0). A delay's factor exp(-j τ)
is cos ωτ - j sin(ωτ)/ω. A vector is (parts, own unknowns), with one part for λ = 0 and else two.
"""

import contextlib
from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Borders
from crossdiff.linear.bordering import Bordered, nudge
from crossdiff.linear.direct_inverse import PIVOTING, DirectInverse
from crossdiff.linear.entries import stored_entries
from crossdiff.linear.inverse import configure
from crossdiff.linear.nonlocal_solve import NonlocalSolver
from crossdiff.runtime.libraries import PETSc

# Under this shift nothing else is left of the Jacobian.
_HUGE = 2.0**300
# A singular matrix is shifted by about this share of the problem's rate. The shift varies from node
# to node, as an even one would leave a double eigenvalue with one eigenvector singular.
_SHIFT = 1e-12


def product(left: Array, right: Array, square: float | None) -> Array:
    """(parts, i, k): this rank's share of left_i · right_k, for (count, parts, unknowns) each."""
    sums = np.einsum("ian,kbn->abik", left, right)
    if square is None:
        return np.asarray(sums[0])
    return np.array([sums[0, 0] - square * sums[1, 1], sums[0, 1] + sums[1, 0]])


def _entries(matrix: Any) -> Array:
    with stored_entries(matrix) as entries:
        return np.array(entries)


class Characteristic:
    """At the state that was `set` last. Sums over space are linearised in the system, for one state only."""

    def __init__(self, borders: Borders) -> None:
        self.borders, self.system = borders, borders.system
        self._x, self._y = self.system.vector(), self.system.vector()
        self.stiffness, self.inertia = self.system.matrix(), self.system.matrix()
        self._has_mass = False

    def set(self, state: Array, square: float | None, frame: Any = None) -> None:
        """`square` is κ, or None for λ = 0. `frame` is a `Border` to use in place of the state's own."""
        system, self.square = self.system, square
        self.border = frame or self.borders.at(state)
        self._x.array[:] = state.ravel()
        has_past = square is not None and bool(system.model.delays)
        angles = lags = np.array(system.inputs.delays.lags(0.0) if has_past else [])
        angles = np.emath.sqrt(square or 0.0) * lags
        with self._weighted(np.cos(angles).real):
            system.jacobian(0.0, self._x, 0.0, self.stiffness)
        self.borders.adjust(self.border, self.stiffness, is_shifted=True)
        if has_past or (square is not None and not self._has_mass):
            with self._weighted(-_HUGE * lags * np.sinc(angles / np.pi).real):
                system.jacobian(0.0, self._x, _HUGE, self.inertia)
            self.inertia.scale(1 / _HUGE)
            self._has_mass = True
        if system.model.sums:
            system.inputs.linearize(0.0, self._x)
        # With delays, the borders take out the neutral roots only at λ = 0.
        count = 0 if has_past else None
        self.columns, self.rows = self.border.columns[:count], self.border.rows[:count]

    def _weighted(self, weights: Array) -> Any:
        if not len(weights):
            return contextlib.nullcontext()
        return self.system.inputs.delays.weighted(weights.tolist())

    def _times(self, matrix: Any, x: Array, transposed: bool) -> Array:
        self._x.array[:] = x
        (matrix.multTranspose if transposed else matrix.mult)(self._x, self._y)
        if matrix is self.stiffness and self.system.model.sums:
            self._y.array[:] -= self.borders.local_shift * x
            self.system.inputs.subtract_change(self._x, self._y, transposed)
        return np.array(self._y.array_r)

    def apply(self, x: Array, transposed: bool = False) -> Array:
        image = np.array([self._times(self.stiffness, part, transposed) for part in x])
        if self.square is not None:
            first, second = (self._times(self.inertia, part, transposed) for part in x)
            image += [-self.square * second, first]
        return image


class CharacteristicSolver:
    """T x + B s = b and C x = h, or the transpose. The neutral borders come first in B and C."""

    def __init__(self, operator: Characteristic, parts: int) -> None:
        self.operator, self.system, self.parts = operator, operator.system, parts
        self._nonlocal = NonlocalSolver(self.system, parts) if self.system.model.sums else None
        self._ksp: Any = None
        self._inverse = DirectInverse(parts * self.system.width)

    @cached_property
    def _pattern(self) -> tuple[Any, Any, Any]:
        """Of the matrix in which the parts of an unknown lie side by side.

        The third array says where each given entry's pair goes, in the first row and in the second.
        """
        starts, columns, _ = self.operator.stiffness.getValuesCSR()
        if self.parts == 1:
            return starts, columns, None
        lengths = np.diff(starts)
        places = np.arange(len(columns)) + np.array([starts[:-1], starts[1:]]).repeat(lengths, 1)
        pairs = np.empty(2 * len(columns), PETSc.IntType)
        pairs[places] = 2 * columns
        rows = np.append(0, 2 * lengths.repeat(2).cumsum()).astype(PETSc.IntType)
        return rows, np.column_stack([pairs, pairs + 1]).ravel(), places

    def _values(self) -> Array:
        own, places = self.operator, self._pattern[2]
        stiffness = _entries(own.stiffness)
        if own.square is None:
            return np.asarray(stiffness)
        inertia, pairs = _entries(own.inertia), np.empty((2 * len(stiffness), 2))
        first, second = pairs.T
        first[places[0]], second[places[0]] = stiffness, -own.square * inertia
        first[places[1]], second[places[1]] = inertia, stiffness
        return pairs.ravel()

    def factor(self, columns: Array, rows: Array, scales: Array, rate: float) -> None:
        """With these real borders after the neutral ones."""
        system, operator, csr = self.system, self.operator, (*self._pattern[:2], self._values())
        if is_new := self._ksp is None or self._ksp.pc.getFailedReason():
            sizes = ((len(csr[0]) - 1, self.parts * system.unknowns),) * 2
            self._matrix = PETSc.Mat().createAIJ(sizes, csr=csr, comm=system.comm)
            self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            self._ksp = PETSc.KSP().create(system.comm)
        else:
            self._matrix.setValuesCSR(*csr)
        self._matrix.assemble()
        weights = np.outer(np.abs(system.weights), system.mass).ravel()
        uneven = 1.5 + np.sin(np.arange(len(weights)) ** 2.0)
        nudge(self._matrix, (_SHIFT * rate * weights * uneven).repeat(self.parts))
        self._ksp.setOperators(self._matrix)
        if is_new:
            if is_own := system.space.dimension > 1:
                self._inverse.attach(self._ksp.pc)
            configure(self._ksp, {"ksp_type": "preonly"} if is_own else PIVOTING)
        self._inverse.scales = scales.repeat(self.parts)
        self._sides = np.vstack([operator.columns, columns]), np.vstack([operator.rows, rows])
        self._units = np.tile(scales, system.space.owned)
        self._bordered: dict[bool, Bordered] = {}

    def solve(self, b: Array, h: Array, transposed: bool = False) -> tuple[Array, Array]:
        """x and s. `h` and s are (parts, borders)."""
        if transposed not in self._bordered:
            columns, rows = (np.kron(x, np.eye(self.parts)).astype(float) for x in self._sides)
            self._bordered[transposed] = Bordered(self._ksp, columns, rows, transposed=transposed)
        solver: Any = self._bordered[transposed]
        if self._nonlocal:
            units = self._units.repeat(self.parts)
            solver = self._nonlocal.using(solver, self.operator.borders.local_shift, units)
        # The real transpose has the parts in the other order.
        order = slice(None, None, -1 if transposed else 1)
        x = solver.solve(b[order].T.ravel(), h[order].T.ravel()).reshape(-1, self.parts).T[order]
        units = self._units if transposed else 1 / self._units
        side, rest = self._sides[transposed] * units, b - self.operator.apply(x, transposed)
        gram, loads = (self.system.comm.allreduce(side @ other.T) for other in (side, rest * units))
        sizes = np.sqrt(gram.diagonal())[:, None]
        return x, (np.linalg.solve(gram / sizes / sizes.T, loads / sizes) / sizes).T

"""Solves with a steady problem's matrix by GMRES and multigrid, where its factors are too large.

The matrix is indefinite, and may be all but singular, in its long waves only. Those are left to the
factors of the coarsest level. The smoother is an incomplete factorisation by nodes, so that it
takes cross-diffusion, constraints and fourth-order terms as it takes diffusion.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.linear.coarse_levels import interpolations
from crossdiff.linear.direct_inverse import DirectInverse
from crossdiff.linear.inverse import Inverse, configure
from crossdiff.runtime.callbacks import matrix_of
from crossdiff.runtime.libraries import PETSc

# A residual is no smaller than this share of the terms that cancel in it.
_ROUND_OFF = 4e-15
# The iteration has stalled if a restart leaves more than this share of the residual.
_MOST_LEFT = 0.3
# The coarsest diagonal grows by this share. A singular one would fill the cycle with round-off.
_REGULAR = 1e-8
_PROBES = 6
_GMRES = {
    "ksp_type": "gmres",
    "pc_type": "none",
    "ksp_gmres_restart": 200,
    "ksp_max_it": 200,
    "ksp_rtol": 0,
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
}
_SMOOTHER = {
    "ksp_type": "richardson",
    "ksp_max_it": 1,
    "pc_type": "bjacobi",
    "sub_pc_type": "ilu",
    "sub_pc_factor_zeropivot": 0,
}

STALLED = (
    'the iterative linear solver stalled. Set [solver] linear = "direct" if there is memory for a '
    "factorisation."
)

type Step = Callable[[Array], tuple[Array, Array]]
"""From a load to a change of x, and the load that borders take up."""


class IteratedInverse(Inverse):
    """Each result is tested on its true residual, with each row in units of its own terms."""

    def __init__(self, system: System, tolerance: float) -> None:
        super().__init__(system.width)
        self.system, self.tolerance = system, tolerance
        self.iterations = self.failures = 0
        self.is_idle = False
        """Whether the PC's own result is not needed, and is left at zero."""
        self._x, self._b = system.vector(), system.vector()
        self._made: list[Any] = []

    @cached_property
    def _interpolations(self) -> list[Any]:
        return interpolations(self.system)

    def release(self) -> None:
        while self._made:
            self._made.pop().destroy()
        self._is_ready = False

    def _prepare(self, units: Array) -> None:
        self.release()
        self._cycle = self._multigrid()
        self._blocks = self._cycle.getOperators()[0]
        probes = np.random.default_rng(self.system.comm.rank).normal(size=(_PROBES, len(units)))
        rows = np.sqrt(np.mean([self._product(units * p, False) ** 2 for p in probes], axis=0))
        self._units, self._row_sizes = units, np.where(rows > 0, rows, 1.0)
        operator = matrix_of(self, self._x.sizes, self.system.comm)
        self._ksp = PETSc.KSP().create(self.system.comm)
        self._ksp.setOperators(operator)
        configure(self._ksp, _GMRES)
        self._made += [self._blocks, operator, self._ksp]

    def _multigrid(self) -> Any:
        cycle, levels = PETSc.PC().create(self.system.comm), len(self._interpolations)
        cycle.setType("mg")
        cycle.setMGLevels(levels + 1)
        matrix = self._matrix
        for level, interpolation in zip(range(levels, 0, -1), self._interpolations, strict=True):
            matrix.setBlockSize(self.system.width)
            blocks = matrix.convert("baij", PETSc.Mat())
            cycle.getMGSmoother(level).setOperators(blocks)
            configure(cycle.getMGSmoother(level), _SMOOTHER)
            cycle.setMGInterpolation(level, interpolation)
            matrix = _restricted(matrix, interpolation)
            self._made += [blocks, matrix]
        cycle.setOperators(cycle.getMGSmoother(levels).getOperators()[0])
        coarsest, factors = cycle.getMGCoarseSolve(), DirectInverse(self.system.width)
        coarsest.setOperators(matrix)
        factors.scales = self.scales
        factors.attach(coarsest.pc)
        cycle.setUp()
        self._made.append(cycle)
        return cycle

    def _product(self, x: Array, transposed: bool) -> Array:
        self._x.array[:] = x
        (self._blocks.multTranspose if transposed else self._blocks.mult)(self._x, self._b)
        return np.array(self._b.array_r)

    def _norm(self, values: Array) -> float:
        return float(np.sqrt(self.system.comm.allreduce(values @ values)))

    def roughly(self, b: Array, transposed: bool) -> Array:
        """One cycle."""
        self._get_ready()
        self._b.array[:] = b
        (self._cycle.applyTranspose if transposed else self._cycle.apply)(self._b, self._x)
        return np.array(self._x.array_r)

    def mult(self, _: Any, v: Any, y: Any) -> None:
        change, taken = self._step(v.array_r * self._loads)
        y.array[:] = (self._product(change, self._transposed) + taken) / self._loads

    def refined(self, b: Array, x: Array, taken: Any, step: Step, transposed: bool) -> Array:
        """The solution of A x + `taken` = b, from this start and by such steps."""
        self._get_ready()
        self._step, self._transposed = step, transposed
        self._loads, sizes = self._row_sizes, self._units
        if transposed:
            self._loads, sizes = 1 / sizes, 1 / self._loads
        wanted, before, result = self._norm(b / self._loads), np.inf, self.system.vector()
        while True:
            left = (b - self._product(x, transposed) - taken) / self._loads
            wanted = max(wanted, size := self._norm(left))
            enough = max(self.tolerance * wanted, _ROUND_OFF * self._norm(x / sizes))
            if size <= enough < np.inf:
                return x
            if not size < _MOST_LEFT * before:
                self.failures += 1
                return x * np.nan
            before, self._ksp.atol = size, enough / 2
            self._ksp.solve(self.system.vector(left), result)
            self.iterations += self._ksp.its
            change, more = step(result.array_r * self._loads)
            x, taken = x + change, taken + more

    def _solve(self, b: Any, x: Any, transposed: bool) -> None:
        def step(load: Array) -> tuple[Array, Any]:
            return self.roughly(load, transposed), 0.0

        zero = np.zeros(b.local_size)
        x.array[:] = zero if self.is_idle else self.refined(b.array_r, zero, 0.0, step, transposed)


def _restricted(matrix: Any, interpolation: Any) -> Any:
    """PᵀAP. An unknown that lies wholly among prescribed values gets a row of its own."""
    coarse = matrix.ptap(interpolation)
    diagonal = coarse.getDiagonal()
    reach = interpolation.createVecRight()
    interpolation.multTranspose(interpolation * reach.duplicate(np.ones(reach.local_size)), reach)
    diagonal.array[:] += _REGULAR * np.abs(diagonal.array_r) + (reach.array_r == 0)
    coarse.setDiagonal(diagonal)
    return coarse


def iteration_of(ksp: Any) -> IteratedInverse | None:
    context = ksp.pc.getPythonContext() if ksp.pc.type == "python" else None
    return context if isinstance(context, IteratedInverse) else None

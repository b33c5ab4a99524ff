"""A preconditioner for any mesh: PETSc's multigrid (GAMG), or Cholesky, on each species.

Multigrid on the coupled Jacobian diverges under strong nonlinear cross-diffusion. Here it only
meets the matrices K + cM, which are symmetric and positive, and whose factors serve for many steps.
The coupling is left to a Gauss-Seidel sweep over the species, and to the local correction of
`MeanCoefficients`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.matrices import scalar_matrices
from crossdiff.discrete.system import System
from crossdiff.linear.mean_coefficients import MeanCoefficients
from crossdiff.linear.petsc_options import SolverOptions
from crossdiff.runtime.libraries import PETSc
from crossdiff.runtime.native.shell_operator import ShellOperator

# The factor or the coarse matrices are formed again when c has changed by this factor.
_STALE = 2.0
_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 300,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}

_CHOLESKY = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}

# Where cM adds this share to every diagonal entry of K, a species spreads over a few cells only in
# a step. Its factor then decays so fast that the entries far from the diagonal can be left out.
_SHORT_RANGE = 0.01
_INCOMPLETE = {"pc_type": "icc", "pc_factor_levels": 1, "pc_factor_mat_ordering_type": "rcm"}


class _Inverse:
    """One V-cycle or a pair of triangular solves for K + cM, with prescribed nodes held."""

    def __init__(self, stiffness: Any, mass: Any, held: Any, factorized: bool) -> None:
        self._stiffness, self._mass, self._held = stiffness, mass, held
        self._matrix, self._ratio = stiffness.duplicate(), 0.0
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._solvers: dict[object, Any] = {}
        self._far: Mapping[str, Any] = _CHOLESKY if factorized else _GAMG
        stiffest = (stiffness.getDiagonal() / mass.getDiagonal()).max()[1]
        self._near_from = _SHORT_RANGE * stiffest if factorized else np.inf

    def follow(self, ratio: float) -> None:
        if self._ratio / _STALE < ratio < self._ratio * _STALE:
            return
        chosen = _INCOMPLETE if ratio > self._near_from else self._far
        if chosen["pc_type"] not in self._solvers:
            # GAMG's aggregates must suit long steps too, which come later.
            self._fill(self._lowest_ratio() if chosen is _GAMG else ratio)
            self._solvers[chosen["pc_type"]] = self._new_solver(chosen)
        self.solver = self._solvers[chosen["pc_type"]]
        if ratio != self._ratio:
            self._fill(ratio)
        self.solver.setUp()

    def _new_solver(self, chosen: Mapping[str, Any]) -> Any:
        solver, options = PETSc.PC().create(self._matrix.comm), SolverOptions(chosen, {})
        solver.setOperators(self._matrix)
        solver.setOptionsPrefix(options.prefix)
        solver.setFromOptions()
        solver.setUp()
        solver.setUpOnBlocks()
        options.remove()
        return solver

    def _lowest_ratio(self) -> float:
        return float(1e-4 * self._stiffness.getDiagonal().sum() / self._mass.getDiagonal().sum())

    def _fill(self, ratio: float) -> None:
        self._stiffness.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._matrix.axpy(ratio, self._mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self._matrix.zeroRowsColumns(self._held, self._matrix.getDiagonal().max()[1])
        self._ratio = ratio


class _Sweep:
    """Solves for one species after another, in place in `rows`."""

    def __init__(self, system: System, factorized: bool) -> None:
        space, width = system.space, system.width
        self.rows, self.coupling = np.zeros((width, space.owned)), np.zeros((width, width))
        stiffness, mass = scalar_matrices(space)
        self._held = [system.fixed[system.fixed % width == s] // width for s in range(width)]
        self.inverses = [
            _Inverse(stiffness, mass, held + space.first, factorized) for held in self._held
        ]
        # The coupling matters for long waves only, on which a lumped mass acts as M does.
        diagonal = mass.getDiagonal()
        self._lumped = diagonal.array * (system.measure / diagonal.sum())
        self._load, sizes = np.zeros(space.owned), (space.owned, space.nodes)
        self._given, *self._results = (
            PETSc.Vec().createWithArray(row, sizes, comm=space.comm)
            for row in (self._load, *self.rows)
        )

    def __call__(self, x: Any, y: Any) -> None:
        load, rows = self._load, self.rows
        for species, inverse in enumerate(self.inverses):
            if species:
                np.dot(-self.coupling[species, :species], rows[:species], out=load)
                load *= self._lumped
                load += rows[species]
            else:
                load[:] = rows[0]
            load[self._held[species]] = 0
            inverse.solver.apply(self._given, self._results[species])


class BySpecies(ShellOperator):
    """A `factorized` one needs a single rank."""

    def __init__(self, system: System, factorized: bool) -> None:
        self._sweep = sweep = _Sweep(system, factorized)
        self._mass, self._longest_wave = system.mass, 0.01 * system.sample_k2[1]
        places = np.arange(system.space.owned, dtype=np.int32)
        self._coefficients = MeanCoefficients(system, sweep.rows, places)
        super().__init__(self._coefficients.around(1.0, sweep), system.fixed, system.comm)

    def update(self, blocks: Array, shift: float) -> None:
        mean, sweep = self._coefficients.mean(blocks, shift), self._sweep
        least = np.where(self._mass, shift / 2, self._longest_wave * np.diag(mean[0]))
        own = np.maximum(np.diag(mean[1]), np.maximum(least, 1e-300))
        # A species that does not move is treated as one that moves less than the mesh can show.
        spread = np.maximum(np.diag(mean[0]), 1e-6 * own / self._coefficients.short_wave)
        for inverse, ratio in zip(sweep.inverses, own / spread, strict=True):
            inverse.follow(ratio)
        # The sweep solves for each species times its spread, which the correction takes out again.
        sweep.coupling = np.tril(mean[1], -1) / spread
        inverted = np.array([np.eye(len(own)), np.diag(own / spread) + sweep.coupling])
        self._coefficients.correct_to(blocks, mean, inverted)

"""A preconditioner for any mesh: algebraic multigrid on each species, by PETSc's GAMG.

Multigrid on the coupled Jacobian diverges under strong nonlinear cross-diffusion. Here it only
meets the matrices K + cM, which are symmetric and positive; the coupling is left to a Gauss-Seidel
sweep over the species, and to the local correction of `FrozenCoefficients`.
"""

from typing import Any

import numpy as np

from crossdiff.model.symbols import Array
from crossdiff.solve.options import SolverOptions
from crossdiff.space.frozen import FrozenCoefficients
from crossdiff.space.operators import scalar_matrices
from crossdiff.space.runtime import PETSc
from crossdiff.space.system import System

# The coarse matrices are formed again when c has changed by this factor.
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


class _Cycle:
    """One V-cycle on K + cM, with the species' prescribed nodes held."""

    def __init__(self, stiffness: Any, mass: Any, held: Any) -> None:
        self._stiffness, self._mass, self._held = stiffness, mass, held
        self._matrix, self._ratio = stiffness.duplicate(), 0.0
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self.cycle = PETSc.PC().create(stiffness.comm)
        self.cycle.setOperators(self._matrix)

    def follow(self, ratio: float) -> None:
        if self._ratio / _STALE < ratio < self._ratio * _STALE:
            return
        if not self._ratio:  # the aggregates must suit long steps too, which come later
            self._fill(self._lowest_ratio())
            options = SolverOptions(_GAMG, {})
            self.cycle.setOptionsPrefix(options.prefix)
            self.cycle.setFromOptions()
            self.cycle.setUp()
            self.cycle.setUpOnBlocks()
            options.remove()
        self._fill(ratio)
        self.cycle.setUp()

    def _lowest_ratio(self) -> float:
        return float(1e-4 * self._stiffness.getDiagonal().sum() / self._mass.getDiagonal().sum())

    def _fill(self, ratio: float) -> None:
        self._stiffness.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._matrix.axpy(ratio, self._mass, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self._matrix.zeroRowsColumns(self._held, self._matrix.getDiagonal().max()[1])
        self._ratio = ratio


class SpeciesMultigrid:
    """A PETSc Python preconditioner."""

    def __init__(self, system: System) -> None:
        space, width = system.space, system.width
        self._rows = np.zeros((width, space.owned))
        self._frozen = FrozenCoefficients(
            system, self._rows, np.arange(space.owned, dtype=np.int32)
        )
        stiffness, self._mass = scalar_matrices(space)
        self._held = [system.fixed[system.fixed % width == s] // width for s in range(width)]
        self._cycles = [_Cycle(stiffness, self._mass, held + space.first) for held in self._held]
        self._given, self._result = stiffness.createVecs()

    def update(self, blocks: Array, shift: float) -> None:
        mean = self._frozen.mean(blocks, shift)
        own = np.maximum(np.diag(mean[1]), shift / 2)
        # A species that does not move is treated as one that moves less than the mesh can show.
        self._spread = np.maximum(np.diag(mean[0]), 1e-6 * own / self._frozen.short_wave)
        for cycle, ratio in zip(self._cycles, own / self._spread, strict=True):
            cycle.follow(ratio)
        self._coupling = np.tril(mean[1], -1)
        self._frozen.correct_to(
            blocks, mean, np.array([np.diag(self._spread), np.diag(own) + self._coupling])
        )

    def _sweep(self) -> None:
        given, result = self._given, self._result
        for species, (row, cycle) in enumerate(zip(self._rows, self._cycles, strict=True)):
            if self._coupling[species].any():
                given.array[:] = self._coupling[species, :species] @ self._rows[:species]
                self._mass.mult(given, result)
                row -= result.array_r
            row[self._held[species]] = 0
            given.array[:] = row
            cycle.cycle.apply(given, result)
            np.divide(result.array_r, self._spread[species], out=row)

    def apply(self, preconditioner: Any, x: Any, y: Any) -> None:
        self._frozen.apply(x, y, 1.0, self._sweep)

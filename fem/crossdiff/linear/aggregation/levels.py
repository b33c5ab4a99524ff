"""The coarse levels of K and M: lower degrees, and then the smoothed aggregates of PETSc's GAMG."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.linear.inverse import configure
from crossdiff.runtime.libraries import PETSc

_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_coarse_eq_limit": 100,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}
# The aggregates must suit long steps, in which M adds about this share to K.
_LEAST_MASS = 1e-4
_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


@dataclass(frozen=True)
class Sparse:
    """A rank's rows, with global columns."""

    starts: Indices
    columns: Indices
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        return cls(*matrix.getValuesCSR())

    @property
    def rows(self) -> Indices:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))


@dataclass(frozen=True)
class Level:
    """`mass` has the pattern of `stiffness`. The transfers are from and to the next coarser level."""

    first: int
    owned: int
    nodes: int
    stiffness: Sparse
    mass: Array
    up: Sparse | None
    down: Sparse | None


def coarsened(stiffness: Any, mass: Any, by_degree: Sequence[Any], held: Indices) -> list[Level]:
    """From the finest on: through the interpolations `by_degree`, and then through aggregates.

    The `held` nodes, by their numbers on this rank, are cut off from the others.
    """
    pair, levels = [stiffness.copy(), stiffness.duplicate()], []
    pair[1].axpy(1.0, mass, _SUBSET)
    for up in by_degree:
        free, up = up.createVecLeft(), up.copy()
        free.array[:] = ~np.isin(np.arange(free.local_size), held)
        up.diagonalScale(free)
        levels.append(_level(_cut_off(pair, held), up))
        pair = [matrix.ptap(up) for matrix in pair]
        # Where all the finer nodes are held, nothing is left of a coarse node.
        held = np.flatnonzero(pair[1].getDiagonal().array_r == 0)
    for up in _aggregates(*_cut_off(pair, held)):
        levels.append(_level(pair, up))
        pair = [matrix.ptap(up) for matrix in pair]
    return [*levels, _level(pair, None)]


def _cut_off(pair: list[Any], held: Indices) -> list[Any]:
    for matrix in pair:
        rows = (held + matrix.owner_range[0]).astype(PETSc.IntType)
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.zeroRowsColumns(rows, matrix.getDiagonal().max()[1] or 1.0)
    return pair


def _aggregates(stiffness: Any, mass: Any) -> list[Any]:
    both, solver = stiffness.copy(), PETSc.PC().create(stiffness.comm)
    both.axpy(_LEAST_MASS * stiffness.getDiagonal().sum() / mass.getDiagonal().sum(), mass, _SUBSET)
    solver.setOperators(both)
    configure(solver, _GAMG)
    return [solver.getMGInterpolation(level) for level in range(solver.getMGLevels() - 1, 0, -1)]


def _level(pair: list[Any], up: Any) -> Level:
    stiffness, mass = map(Sparse.of, pair)
    transfers = (Sparse.of(up), Sparse.of(up.transpose(PETSc.Mat()))) if up else (None, None)
    rows = pair[0].owner_range[0], pair[0].local_size[0], pair[0].size[0]
    return Level(*rows, stiffness, mass.values, *transfers)

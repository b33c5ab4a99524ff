"""A diagonal scaling that makes an operator with strong drift nearly symmetric.

The eigenfunctions of D u'' - v u' grow as exp(φ), with ∇φ = v/(2D). Where that spans many orders of
magnitude, round-off alone moves the eigenvalues across zero; those of exp(-φ) A exp(φ) are the same,
and are well conditioned.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.matrices import scalar_matrices
from crossdiff.discrete.system import System
from crossdiff.discrete.upwinding import missing_diffusion, velocities
from crossdiff.runtime.libraries import MPI, PETSc

# Below this range of φ, there is no need.
_RANGE = 6.0
# φ changes by at most this from node to node, as the mesh could not follow more.
_STEEPEST = 0.9
# If all species share the drift up to this part of it, cells that cannot follow φ are upwinded.
_SHARED = 0.05


@dataclass(frozen=True)
class DriftScaling:
    exponents: Array
    """φ at the owned nodes."""
    slopes: Array
    """By cell and axis, ∇φ as a finer mesh would have it."""
    remainder: float
    """The share of the drift that the scaling leaves."""
    added: Array | None
    """By cell and species, the diffusion that the operator needs to be scaled, if any."""

    def apply(self, matrix: Any, comm: Any) -> None:
        width = matrix.getLocalSize()[0] // max(len(self.exponents), 1)
        width = comm.allreduce(width, MPI.MAX)
        every = np.concatenate(comm.allgather(self.exponents)).repeat(width)
        starts, columns, values = matrix.getValuesCSR()
        rows = self.exponents.repeat(width).repeat(np.diff(starts))
        matrix.setValuesCSR(starts, columns, values * np.exp(every[columns] - rows))
        matrix.assemble()


def drift_scaling(system: System, state: Array, upwinding: float = 1.0) -> DriftScaling | None:
    """For the drift that all species share, so that it makes none of them worse.

    Where diffusion must be added, it is this share of what `upwinding` would add.
    """
    space = system.space
    if system.added_diffusion is None:
        return None
    values = space.with_ghosts(state)
    speeds = velocities(system, 0.0, values)
    spread = system.on_cells(system.diagonals, 0.0, values)[:, : system.width]
    slopes, remainder = _shared_slopes(system, speeds, spread)
    if system.largest(np.abs(slopes)) @ np.ptp(space.bounds, axis=0)[: space.axes] < _RANGE:
        return None
    limit, added = _STEEPEST * space.degree / space.geometry.sizes, None
    if remainder < _SHARED and system.largest(np.abs(slopes) / limit).max() > 1:
        added = upwinding * missing_diffusion(system, 0.0, values).max(axis=1)
    used = _shared_slopes(
        system, speeds, spread + (system.added_diffusion if added is None else added)
    )[0]
    # Too coarse a cell carries wiggles upstream, which any scaling would amplify.
    is_coarse = (np.abs(used) > limit).any(axis=1, keepdims=True)
    exponents = _potential(system, used * ~is_coarse)
    top, any_coarse = (
        system.largest(exponents[:, None])[0],
        system.largest(is_coarse.astype(float))[0],
    )
    remainder = max(remainder, any_coarse, _circulating(system, used, exponents))
    return DriftScaling(exponents - top, slopes, remainder, added)


def _circulating(system: System, slopes: Array, exponents: Array) -> float:
    """The share of the `slopes` that goes round, and so is no gradient of φ."""
    space = system.space
    if space.dimension == 1 and not space.is_periodic:
        return 0.0
    nodal = space.with_ghosts(exponents[:, None])[space.cell_nodes]
    left = slopes - (space.geometry.gradient @ nodal)[..., 0]
    missed, whole = (
        system.comm.allreduce(space.geometry.volumes @ (x**2).sum(axis=1)) for x in (left, slopes)
    )
    return min(share, 1.0) if (share := (missed / (whole + 1e-300)) ** 0.5) > _SHARED else 0.0


def _shared_slopes(system: System, speeds: Array, spread: Array) -> tuple[Array, float]:
    spread = np.maximum(spread, 0)[..., None]
    wanted = np.where(spread > 0, speeds / np.where(spread > 0, 2 * spread, 1), np.nan)
    wanted, speeds, spread = (x[:, : system.evolving] for x in (wanted, speeds, spread))
    low, high = (np.nan_to_num(f.reduce(wanted, axis=1)) for f in (np.fmin, np.fmax))
    slopes = np.clip(0, low, high)
    slopes[:, list(system.space.domain.periodic)] = 0  # exp(φ) would not be periodic
    left, fastest = (
        system.largest(np.abs(x).max(axis=2)).max()
        for x in (speeds - 2 * spread * slopes[:, None], speeds)
    )
    return slopes, float(left / fastest) if fastest > 0 else 0.0


def _potential(system: System, slopes: Array) -> Array:
    """The φ whose gradient is nearest to `slopes`."""
    space = system.space
    loads = slopes[:, None] @ space.geometry.slope_integrals
    stiffness, mass = scalar_matrices(space)
    stiffness.axpy(1e-4 / np.ptp(space.bounds, axis=0).max() ** 2, mass)
    solver, (exponents, load) = PETSc.KSP().create(system.comm), stiffness.createVecs()
    load.array[:] = space.summed(space.cell_nodes, loads[:, 0, :, None])[: space.owned, 0]
    solver.setOperators(stiffness)
    solver.setType("preonly")
    solver.pc.setType("cholesky")
    solver.pc.setFactorSolverType("mumps")
    solver.solve(load, exponents)
    solver.destroy()
    return np.array(exponents.array_r)

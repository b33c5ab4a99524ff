"""The cell sizes that a growing disturbance needs, while it is too small for any norm to see."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.local_waves import spreading_by_kernels
from crossdiff.discrete.resolution import cell_for_wave
from crossdiff.discrete.system import System
from crossdiff.runtime.libraries import MPI

# Below this share of its size a species is a tail. Nodes there are at most the second share of the
# front's width, √(diffusion/growth), apart, and its speed may err by the third share of the tolerance.
_TAIL, _TAIL_SPACING, _SPEED_SHARE = 1e-3, 0.4, 0.05
# A cell is at an equilibrium if it is within this share of it, and an axis is level below the next.
_NEAR, _LEVEL = 0.02, 1e-10


def rate_constant(degree: int) -> float:
    """The rate of a wave or a tail of wavenumber k errs by this share, times (k size)^(2 degree)."""
    return (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (2 * degree + 1)


def sizes_ahead_of_fronts(system: System, t: float, state: Array, tolerance: float) -> Array:
    """(cells, directions): where a species is all but absent and would grow, its tail needs nodes.

    That tail sets the speed of an invasion, though it is far too small for any norm to see.
    """
    space, width, degree = system.space, system.width, system.space.degree
    values, sizes = space.with_ghosts(state), system.largest(np.abs(state))
    own = system.on_cells(system.diagonals, t, values)
    diffusion, growth = own[:, :width], own[:, width:]
    if system.model.sums and (found := spreading_by_kernels(system, t, space.cell_means(values))):
        diffusion, growth = np.maximum(diffusion, found[0]), found[1]
    empty = (space.cell_means(np.abs(values)) < _TAIL * sizes) & (growth > 0) & (diffusion > 0)
    wanted = np.full(space.geometry.sizes.shape, np.inf)
    if not system.comm.allreduce(bool(empty.any()), MPI.LOR):
        return wanted
    share = np.clip(
        (_SPEED_SHARE * tolerance / rate_constant(degree)) ** (0.5 / degree),
        0.05,
        _TAIL_SPACING * degree,
    )
    widths = np.where(empty, np.sqrt(np.abs(diffusion) / np.where(empty, growth, 1)), np.inf)
    varies = _varies(system, values, sizes)
    return np.asarray(share * np.where(varies, widths[:, None], np.inf).min(axis=2))


def _varies(system: System, values: Array, sizes: Array, least: float = _TAIL) -> Any:
    """By direction and species, whether any cell changes by more than this share of the size."""
    slopes = system.cell_errors(values / np.where(sizes > 0, sizes, 1)).slopes
    changes = slopes * system.space.geometry.sizes[..., None]
    return system.largest(changes.reshape(len(changes), -1)).reshape(-1, system.width) > least


def sizes_near_saddles(
    system: System, state: Array, saddles: Sequence[tuple[Array, float]]
) -> Array:
    """(cells, directions): cells that lie wholly at a saddle must hold its unstable waves."""
    space = system.space
    wanted = np.full(space.geometry.sizes.shape, np.inf)
    values = space.with_ghosts(state)
    for equilibrium, wavenumber in saddles:
        is_near = (np.abs(values - equilibrium) < _NEAR * np.abs(equilibrium)).all(axis=1)
        cells = is_near[space.cell_nodes].all(axis=1)
        wanted[cells] = np.minimum(wanted[cells], cell_for_wave(wavenumber, space.degree))
    if space.comm.allreduce(bool(np.isfinite(wanted).any()), MPI.LOR):
        wanted[:, ~_varies(system, values, system.largest(np.abs(state)), _LEVEL).any(axis=1)] = (
            np.inf
        )
    return wanted

"""The growth of plane waves on a solution, with its coefficients frozen at some points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.model.elimination import eliminated

# A kernel acts as diffusion on waves whose k is this over its width.
_LONG_WAVE = 0.05


def directions(axes: int, count: int) -> Array:
    """Unit vectors: the axes, the diagonals, and up to about `count` in all."""
    if axes < 3:
        angles = np.pi * np.arange(count) / count if axes == 2 else np.zeros(1)
        return np.column_stack([np.cos(angles), np.sin(angles)])[:, :axes]
    lattice = np.indices((3, 3, 3)).reshape(3, -1).T[14:] - 1
    lattice = lattice[np.argsort(np.abs(lattice).sum(axis=1), kind="stable")][: max(count, 3)]
    return np.asarray(lattice / np.linalg.norm(lattice, axis=1, keepdims=True))


def is_directed(system: System) -> bool:
    """Whether a wave's growth may depend on more than J - k² D."""
    model = system.model
    return bool(system.space.dimension) and (model.has_drift or model.has_gradient_terms)


def wave_matrices(
    system: System,
    t: Any,
    points: Array,
    state: Array,
    k2: Array,
    parameters: Any = None,
    ways: int = 4,
) -> NDArray[Any]:
    """(k², directions, points, species, species): L in w' = L w, for the species that evolve."""
    width, axes = system.width, min(system.space.axes, system.model.axes)
    matrices: NDArray[Any]
    if not is_directed(system):
        blocks = np.nan_to_num(
            system.coefficients(t, points, state, parameters), posinf=0, neginf=0
        )
        matrices = blocks[:, 1] - k2[:, None, None, None, None] * blocks[:, 0]
    else:
        entries = np.nan_to_num(
            system.wave_tensors(t, points, state, parameters), posinf=0, neginf=0
        )
        tensors = entries.reshape(len(entries) // width**2, width, width, len(points)).transpose(
            0, 3, 1, 2
        )
        k = np.sqrt(k2)[:, None, None] * directions(axes, ways)
        squares = (k[..., None] * k[..., None, :]).reshape(*k.shape[:2], -1)
        weights = np.concatenate([np.ones((*k.shape[:2], 1)), 1j * k, -squares], axis=-1)
        matrices = np.tensordot(weights, tensors, 1)
    if system.model.sums:
        matrices = matrices + system.inputs.sums.on_waves(t, points, state, k2, parameters)[:, None]
    return eliminated(matrices, system.evolving)


def wave_rates(
    system: System,
    t: float,
    points: Array,
    state: Array,
    k2: Array,
    parameters: Any = None,
    ways: int = 4,
) -> NDArray[np.complex128]:
    """(k², directions, points, species): their eigenvalues; zero where the constraints are singular."""
    matrices = wave_matrices(system, t, points, state, k2, parameters, ways)
    return np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0)).astype(complex)


def spreading_by_kernels(system: System, t: float, state: Array) -> tuple[Array, Array] | None:
    """(cells, species): the diffusion and the growth of long waves, if a kernel takes part in them."""
    sums = system.inputs.sums if system.model.sums else None
    if sums is None or not (width := max(linear.width for linear in sums.maps)):
        return None
    space, k2 = system.space, (np.array([1, 2]) * _LONG_WAVE / width) ** 2
    centres = np.pad(space.geometry.centres, ((0, 0), (0, 3 - space.axes)))
    found = np.zeros((2, len(centres), system.width))
    for cells, parameters in system.regional_parameters():
        matrices = wave_matrices(system, t, centres[cells], state[cells], k2, parameters, 1)
        found[:, cells, : system.evolving] = matrices[:, 0].diagonal(axis1=2, axis2=3).real
    slow, fast = np.nan_to_num(found, posinf=0, neginf=0)
    return (slow - fast) / (k2[1] - k2[0]), slow

"""Periodic orbits of the kinetics as a boundary-value problem, by Radau IIA collocation.

The scheme is L-stable, so the same mesh gives Floquet multipliers under stiff diffusion.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array

STAGES = 4
NODES = (np.sort(legendre.legroots([0] * (STAGES - 1) + [1, -1]).real) + 1) / 2
_POWERS = np.arange(1, STAGES + 1)
# WEIGHTS[a, b] integrates the b-th Lagrange polynomial from 0 to NODES[a].
WEIGHTS = (NODES[:, None] ** _POWERS / _POWERS) @ np.linalg.inv(np.vander(NODES, increasing=True))
_TO_POWERS = np.linalg.inv(np.vander(np.append(0, NODES), increasing=True))


@dataclass(frozen=True)
class Orbit:
    """`states` is (intervals, stages, species); `mesh` runs from 0 to 1, in periods."""

    mesh: Array
    states: Array
    period: float

    @property
    def widths(self) -> Array:
        return np.diff(self.mesh)

    @property
    def quadrature(self) -> Array:
        return np.outer(self.widths, WEIGHTS[-1])

    def at(self, phases: Array) -> Array:
        interval = np.clip(np.searchsorted(self.mesh, phases) - 1, 0, len(self.states) - 1)
        within = (phases - self.mesh[interval]) / self.widths[interval]
        values = np.concatenate([np.roll(self.states, 1, axis=0)[:, -1:], self.states], axis=1)
        basis = within[..., None] ** np.arange(STAGES + 1) @ _TO_POWERS
        return np.asarray(np.einsum("...a,...as->...s", basis, values[interval]))

    def on(self, mesh: Array) -> "Orbit":
        return Orbit(mesh, self.at(stage_phases(mesh)), self.period)

    def extremes(self) -> Array:
        """The lowest and the highest value of each species."""
        phases = self.mesh[:-1, None] + np.outer(self.widths, np.linspace(0, 1, 40))
        values = self.at(phases.ravel())
        return np.array([values.min(axis=0), values.max(axis=0)])

    def adapted_mesh(self, intervals: int) -> Array:
        """Equal shares of time, of path length, and of the path length of the logarithms."""
        ends = self.states[:, -1]
        paths = [ends / (np.ptp(ends, axis=0) + 1e-300)]
        if (ends > 0).all():
            paths.append(np.log(ends))
        cost = self.widths.copy()
        for path in paths:
            lengths = np.linalg.norm(path - np.roll(path, 1, axis=0), axis=1)
            cost += lengths / (lengths.sum() + 1e-300)
        total = np.append(0, np.cumsum(cost))
        return np.interp(np.linspace(0, total[-1], intervals + 1), total, self.mesh)


def stage_phases(mesh: Array) -> Array:
    return mesh[:-1, None] + np.outer(np.diff(mesh), NODES)


def stage_matrices(orbit: Orbit, slopes: Array) -> Array:
    """I - hT (WEIGHTS ⊗ slopes) on each interval; `slopes` is (..., intervals, stages, n, n)."""
    size = STAGES * slopes.shape[-1]
    scaled = slopes * (orbit.widths * orbit.period)[:, None, None, None]
    blocks = np.einsum("ab,...brc->...arbc", WEIGHTS, scaled)
    return np.asarray(np.eye(size) - blocks.reshape(*slopes.shape[:-3], size, size))


def solve_orbit(
    system: UniformSystem, guess: Orbit, free: tuple[str, Array, float] | None = None
) -> tuple[Orbit, UniformSystem] | None:
    """Newton's method from `guess`; None if it fails or shrinks to an equilibrium.

    `free` frees a parameter, and names the normal (states, parameter) of the plane to stay in.
    """
    orbit, shape, size = guess, guess.states.shape, guess.states.size
    scale = (
        np.ptp(guess.states, axis=(0, 1)) + 1e-6 * np.abs(guess.states).max(axis=(0, 1)) + 1e-300
    )
    steps = np.diff(guess.states, axis=1, prepend=np.roll(guess.states, 1, axis=0)[:, -1:])
    borders = [np.append(steps / scale**2, [0, 0] if free else [0])]
    if free:
        borders.append(np.append(free[1], [0, free[2]]))
    numbers = np.arange(size).reshape(len(guess.states), -1)
    previous = np.broadcast_to(np.roll(numbers, 1, axis=0)[:, None, -shape[2] :], shape).ravel()
    every = np.arange(size + len(borders))
    rows = [np.repeat(numbers, numbers.shape[1]), every[:size]]
    columns = [np.tile(numbers, numbers.shape[1]).ravel(), previous]
    for extra in every[size:]:
        rows += [every[:size], np.full(len(every), extra)]
        columns += [np.full(size, extra), every]
    places = np.concatenate(rows), np.concatenate(columns)

    for _ in range(8 if free else 40):
        states, widths = orbit.states, orbit.widths[:, None, None]
        pushes = [WEIGHTS @ system.kinetics(states) * widths]
        if free:
            pushes.append(WEIGHTS @ system.kinetics(states, by=free[0]) * widths * orbit.period)
        residual = states.ravel() - states.ravel()[previous] - orbit.period * pushes[0].ravel()
        entries = [stage_matrices(orbit, system.jacobian(states)).ravel(), -np.ones(size)]
        for push, border in zip(pushes, borders, strict=True):
            entries += [-push.ravel(), border]
        values = np.concatenate(entries)
        try:
            if not np.isfinite(values).all():
                return None
            factors = splu(coo_array((values, places)).tocsc(), "NATURAL", diag_pivot_thresh=1e-3)
        except RuntimeError:
            return None
        change = factors.solve(np.append(residual, np.zeros(len(borders))))
        moved = change[:size].reshape(shape)
        length = max(np.abs(moved / scale).max(), abs(change[size] / orbit.period))
        damping = min(1, 0.3 / (length + 1e-300))
        orbit = replace(
            orbit, states=states - damping * moved, period=orbit.period - damping * change[size]
        )
        if free:
            system = system.at({free[0]: system.parameters[free[0]] - damping * change[-1]})
        if not (np.ptp(orbit.states, axis=(0, 1)) / scale).max() > 1e-5:
            return None
        if length < 1e-7 * (np.ptp(orbit.states, axis=(0, 1)) / scale).max():
            return orbit, system
    return None


def monodromy(orbit: Orbit, slopes: Array) -> Array:
    """The map over one period of w' = slopes(t) w; `slopes` is (..., intervals, stages, n, n)."""
    size = slopes.shape[-1]
    start = np.tile(np.eye(size), (STAGES, 1))
    matrices = stage_matrices(orbit, slopes)
    maps = np.linalg.solve(matrices, np.broadcast_to(start, (*matrices.shape[:-1], size)))[
        ..., -size:, :
    ]
    while (count := maps.shape[-3]) > 1:
        pairs = maps[..., 1::2, :, :] @ maps[..., : count - 1 : 2, :, :]
        maps = np.concatenate([pairs, maps[..., count - count % 2 :, :, :]], axis=-3)
    return maps[..., 0, :, :]

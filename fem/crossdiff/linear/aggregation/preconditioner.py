"""A preconditioner for any mesh: one multigrid cycle for K D + M C, with the mean D and C.

Multigrid on the Jacobian itself diverges under strong nonlinear cross-diffusion. Here it only meets
K + M C D⁻¹ with a C that lets no wave grow, so the levels of K and M serve for all steps. The local
correction of `MeanCoefficients` does the rest. Species that are held at the same nodes share a cycle.
"""

import hashlib

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.matrices import scalar_matrices
from crossdiff.discrete.system import System
from crossdiff.linear.aggregation.cycle import Cycle
from crossdiff.linear.aggregation.levels import coarsened
from crossdiff.linear.block_code import load_block_code
from crossdiff.linear.coarse_levels import lower_degrees
from crossdiff.linear.mean_coefficients import MeanCoefficients
from crossdiff.runtime.native.shell_operator import CStep, ShellOperator, run_steps
from crossdiff.runtime.native.structs import Struct

# The smoother needs the eigenvalues of C D⁻¹ within this angle of the positive axis.
_WIDEST_ANGLE = 1.5


def _held_alike(system: System) -> list[list[int]]:
    groups: dict[tuple[bytes, ...], list[int]] = {}
    for field in range(system.width):
        mark = hashlib.sha256(np.unique(system.held_nodes(field)).tobytes()).digest()
        groups.setdefault(tuple(system.comm.allgather(mark)), []).append(field)
    return list(groups.values())


class Aggregation(ShellOperator):
    """Single precision saves a third of its time."""

    def __init__(self, system: System, single: bool) -> None:
        space, width, real = system.space, system.width, np.float32 if single else np.float64
        self._mass, self._longest_wave = system.mass, 0.01 * system.sample_k2[1]
        buffer, places = (
            np.zeros((width, space.owned), real),
            np.arange(space.owned, dtype=np.int32),
        )
        self._coefficients = MeanCoefficients(system, buffer, places)
        stiffness, mass = scalar_matrices(space)
        # The coupling matters for long waves only, on which a lumped mass acts as M does.
        diagonal = mass.getDiagonal()
        lumped = diagonal.array * (system.measure / diagonal.sum())
        by_degree = [up for up, _ in lower_degrees(space)]
        self._groups, steps = [], []
        self._order = np.zeros(width, int)
        for number, group in enumerate(_held_alike(system)):
            held = system.held_nodes(group[0]).astype(np.int64)
            code = load_block_code("aggregation/cycle.c", len(group), real, system.comm)
            levels = coarsened(stiffness, mass, by_degree, held)
            cycle = Cycle(levels, code, len(group), real, system.comm)
            earlier = np.zeros((len(group), width))
            data = Struct(
                *(space.owned, space.owned, width, len(held), np.array(group), held),
                *(earlier, lumped, buffer, cycle.b, cycle.x),
            )
            steps += [CStep(code.take_load, data), *cycle.steps, CStep(code.give_solution, data)]
            self._groups.append((group, cycle, earlier))
            self._order[group] = number
        super().__init__(self._coefficients.around(1.0, *steps), system.fixed, system.comm)

    def update(self, blocks: Array, shift: float) -> None:
        mean = self._coefficients.mean(blocks, shift)
        least = np.where(self._mass, shift / 2, self._longest_wave * np.diag(mean[0]))
        own = np.maximum(np.diag(mean[1]), np.maximum(least, 1e-300))
        # A species that does not move is treated as one that moves less than the mesh can show.
        spread = np.maximum(np.diag(mean[0]), 1e-6 * own / self._coefficients.short_wave)
        # The cycles solve for each species times its spread, which the correction takes out again.
        coupling = (mean[1] + np.diag(own - np.diag(mean[1]))) / spread
        coupling *= self._order[:, None] >= self._order
        for group, cycle, earlier in self._groups:
            within = np.ix_(group, group)
            if np.abs(np.angle(np.linalg.eigvals(coupling[within]))).max() > _WIDEST_ANGLE:
                coupling[within] = np.tril(coupling[within])
            cycle.coupling[:] = coupling[within]
            earlier[:] = coupling[group] * (self._order < self._order[group[0]])
            run_steps(cycle.updates)
        self._coefficients.correct_to(mean, np.array([np.eye(len(own)), coupling]))

"""The derivatives of a state along the symmetries, which are disturbances with the multiplier 1."""

from functools import cached_property
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Borders
from crossdiff.discrete.matrices import consistent_mass
from crossdiff.runtime.libraries import PETSc


class Shifts:
    def __init__(self, borders: Borders) -> None:
        self.borders, self.system = borders, borders.system

    @cached_property
    def _mass_solver(self) -> Any:
        solver = PETSc.KSP().create(self.system.comm)
        solver.setOperators(consistent_mass(self.system.space))
        solver.setType("cg")
        solver.pc.setType("jacobi")
        solver.setTolerances(rtol=1e-10, atol=0)
        return solver

    def of(self, state: Array) -> Array:
        """(motions, flat state): M⁻¹ T u."""
        system = self.system
        loads = self.borders.generators.loads(state.reshape(-1, system.width))
        if system.lumped:
            return np.asarray(loads / system.weights[:, None]).reshape(len(loads), -1)
        x, b = self._mass_solver.getOperators()[0].createVecs()
        for motion, field in np.ndindex(len(loads), system.evolving):
            b.array[:] = loads[motion, :, field]
            self._mass_solver.solve(b, x)
            loads[motion, :, field] = x.array_r
        return loads.reshape(len(loads), -1)

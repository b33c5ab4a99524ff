"""Steps an ODE in stretches of compiled steps. With PETSc's TS, a step costs a hundred times as much.

Any step that needs more than the control of its error is left to `Stepper`.
"""

import ctypes
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent, measure_extent
from crossdiff.discrete.system import System
from crossdiff.discrete.tuned.kernels import load_ode_code
from crossdiff.linear.petsc_options import user_options
from crossdiff.runtime.native.structs import Struct
from crossdiff.stepping import error_control
from crossdiff.stepping.error_control import Progress
from crossdiff.stepping.forcing import SAME_TIME
from crossdiff.stepping.stepper import COLLAPSED, FADING, Stepper

# A stretch doubles up to this many numbers in its Jacobians, and starts anew when it is cut short.
_MOST_ENTRIES, _MOST_STEPS, _FEWEST_STEPS = 1 << 20, 2000, 8
# A species that has been below this share of its peak has truly turned negative.
_NEGATIVE = -1e-9


def has_compiled_steps(system: System) -> bool:
    case = system.case
    for_petsc = user_options(case.solver.petsc).keys() - {"ts_rtol", "ts_atol"}
    return not (system.space.dimension or case.noise or system.model.auxiliaries or for_petsc)


class OdeStepper(Stepper):
    def __init__(
        self, system: System, state: Any, progress: Progress, kept: Sequence[bool] | None = None
    ) -> None:
        super().__init__(system, state, progress, kept)
        width, edges = system.width, self.forcing.edges
        self._most = max(min(_MOST_STEPS, _MOST_ENTRIES // width**2), _FEWEST_STEPS)
        self._rows, self._limits = (
            np.zeros((self._most + 1, 3 + 3 * width)),
            np.zeros(11 + 5 * width),
        )
        self._parameters = np.zeros(len(system.model.parameters))
        self._data = Struct(
            len(edges),
            edges,
            self._parameters,
            self._limits,
            self._rows,
            *np.zeros((2, width, width)),
        )
        self._take = load_ode_code(
            system.model, Path(__file__).with_name("ode_steps.c"), system.comm
        ).take_steps
        self._take.argtypes, self._take.restype = (ctypes.c_void_p, ctypes.c_int64), ctypes.c_int64
        self._stretch, self._taken = _FEWEST_STEPS, 0
        self._lowest: Array = np.minimum(state.array_r, 0)

    def rows(self) -> tuple[Any, Extent]:
        if not self._taken:
            return super().rows()
        taken = self._rows[1 : self._taken + 1]
        states = taken[:, 3 : 3 + self.system.width].copy()
        return taken[:, 0].copy(), Extent(states, states, states, np.abs(states))

    def step(self, target: float) -> None:
        """As many as come easily."""
        self._taken = 0 if self._lifted.any() else self._trusted(self._compiled_steps(target))
        self._stretch = min(max(2 * self._taken, _FEWEST_STEPS, self._stretch // 2), self._most)
        if self._taken:
            self._go_to(self._taken)
        else:
            super().step(target)
        self._lowest = np.minimum(self._lowest, self.state.array_r)

    def _compiled_steps(self, target: float) -> int:
        system, progress = self.system, self.progress
        if self._jumps[1] < target * (1 - SAME_TIME):
            target = self._jumps[1]
        stop = np.inf if target <= self.stop * (1 + SAME_TIME) else self.stop
        is_watched = (self._lowest >= _NEGATIVE * progress.peak) | self.guard.kept
        self._limits[:] = np.hstack(
            [
                *(target, stop, self.clock(-np.inf), self.clock(np.inf), self._max_step),
                *(10 * COLLAPSED, self.tolerance, *error_control.CONSTANTS, FADING),
                self._least_error + self.tolerance * self.felt * (1 - system.mass),
                *(self._kick, self.scales),
                *(np.where(is_watched, 0, -np.inf), self.largest_size),
            ]
        )
        self._parameters[:] = [system.parameters[name] for name in system.model.parameters]
        self._rows[0] = np.hstack(
            [progress.time, progress.step, 0, self.state.array_r, progress.motion, progress.peak]
        )
        return int(self._take(self._data.address, self._stretch))

    def _trusted(self, count: int) -> int:
        """The steps before one that is too long for an instability, up to a new low below zero."""
        times, states = (
            self._rows[: count + 1, 0],
            self._rows[: count + 1, 3 : 3 + self.system.width],
        )
        if not count:
            return 0
        clocks = np.clip(times[:-1], self.clock(-np.inf), self.clock(np.inf))
        is_hasty = error_control.outrun_growth(self.system, clocks, states[:-1], np.diff(times))
        is_hasty &= np.append(self.change.any(), np.diff(states[:-1], axis=0).any(axis=1))
        count = int(is_hasty.argmax()) if is_hasty.any() else count
        states = states[: count + 1]
        return int(states.argmin(axis=0)[states.min(axis=0) < self._lowest].min(initial=count))

    def _go_to(self, count: int) -> None:
        progress, width = self.progress, self.system.width
        progress.time, progress.step, rejected = self._rows[count, :3].tolist()
        state, progress.motion, progress.peak = self._rows[count, 3:].reshape(3, width).copy()
        self._previous.array[:], self.state.array[:] = self._rows[count - 1, 3 : 3 + width], state
        self.change = np.abs(state - self._previous.array_r)
        self.extent = measure_extent(self.system, state[None])
        progress.steps, progress.rejected = (
            progress.steps + count,
            progress.rejected + int(rejected),
        )
        self.solves += (solves := 6 * (count + int(rejected)))
        self.iterations += solves
        self._kick = FADING**count * self._kick
        self.allowed = error_control.allowed_error(
            progress, self.extent, self.tolerance, self.scales
        )
        self._check_advance(self.allowed)
        self._measure_scales()
        self._ts.restartStep()

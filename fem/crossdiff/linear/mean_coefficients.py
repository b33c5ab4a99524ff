"""What the preconditioners share: coefficients frozen at their mean, and a local correction.

With C = shift m - J, the Jacobian is about K D(x) + M C(x). A preconditioner inverts it for
constant D and C. A factor at each node then puts the local D back, which makes the inverse exact
for short waves, so that the iterations do not grow with the mesh. A second factor puts the local C
back as the least damped wave feels it, since that wave makes up most of a pattern.
"""

import ctypes
from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.system import System
from crossdiff.linear.block_code import load_block_code
from crossdiff.model.elimination import eliminated
from crossdiff.runtime.native.shell_operator import CStep, Step
from crossdiff.runtime.native.structs import Struct

# The local C may change the inverse by a factor (I + E)⁻¹ with E below this. Nearer 1, the factor
# would be almost singular where the kinetics are locally unstable.
_CAP = 0.6


def coupled_fields(system: System) -> int:
    """How many fields, the first ones, need a solve over space.

    With a lumped mass, inputs that nothing differentiates are eliminated node by node instead.
    """
    model, count = system.model, system.width
    inputs = {each.field for each in model.inputs} if system.lumped else set()
    while model.fields[count - 1] in inputs and not any(model.diffusion[:, count - 1]):
        count -= 1
    return count


class MeanCoefficients:
    """`buffer` has a row for each of the first fields, and `places` says where each owned node is in it."""

    def __init__(self, system: System, buffer: Any, places: Indices) -> None:
        self.system, self._arrays = system, (buffer, places)
        width, local = len(buffer), system.width - len(buffer)
        self._code = code = load_block_code(
            "mean_coefficients.c", width, buffer.dtype, system.comm, local
        )
        count, pointer, number = ctypes.c_int64, ctypes.c_void_p, ctypes.c_double
        code.fill_corrections.argtypes = (count, *[pointer] * 4, number, number, pointer)
        code.eliminate_local.argtypes = (count, *[pointer] * 3)

        space = system.space
        self._blocks: Array = np.zeros((space.owned * bool(local), 2, width, width))
        self._joints = np.zeros((space.owned, local, width, 2), buffer.dtype)
        self._corrections = np.zeros(width**2 * space.owned, buffer.dtype)
        self._corrections_at = self._corrections.ctypes.data
        self._samples = system.sample_k2[::2]
        self.short_wave = float(self._samples[-1]) / 10
        """The k² above which the local D replaces the mean one."""
        self._weakest = np.zeros((width, width))
        """(k² D + C)⁻¹ for the least damped wave of the latest `mean`."""

    def mean(self, blocks: Array, shift: float) -> Array:
        """D and C, from `System.nodal_blocks`."""
        system, width = self.system, len(self._weakest)
        if width < system.width:
            addresses = (array.ctypes.data for array in (blocks, self._blocks, self._joints))
            self._code.eliminate_local(len(blocks), *addresses)
        else:
            self._blocks = blocks
        blocks = self._blocks
        mean = system.integral(blocks.reshape(len(blocks), 2 * width**2)) / system.measure
        mean = np.nan_to_num(mean.reshape(2, width, width), posinf=0, neginf=0)
        # The mean state of a pattern is often unstable where the pattern is not. Its inverse
        # would then blow up the growing modes, so they are shifted to the stable side.
        waves = self._samples[:, None, None] * mean[0] + mean[1]
        if (
            system.evolving < width
        ):  # a constraint that a boundary value determines has no uniform wave
            waves = waves[1:] if np.isnan(eliminated(waves[0], system.evolving)).any() else waves
        lowest = np.linalg.eigvals(np.nan_to_num(eliminated(waves, system.evolving))).real.min(
            axis=1
        )
        lift = np.diag(max(0, shift / 2 - lowest.min()) * system.mass[:width])
        mean[1] += lift
        self._weakest = np.linalg.inv(waves[lowest.argmin()] + lift)
        return mean

    def correct_to(self, mean: Array, inverted: Array) -> None:
        """`inverted` holds the D and C that the preconditioner inverts, after the latest `mean`."""
        blocks = self._blocks
        target = np.ascontiguousarray(self.short_wave * inverted[0] + inverted[1])
        addresses = (array.ctypes.data for array in (blocks, mean[1], target, self._weakest))
        self._code.fill_corrections(
            len(blocks), *addresses, self.short_wave, _CAP, self._corrections_at
        )

    def around(self, scale: float, *inverse: Step) -> list[Step]:
        """The steps of y = correction · inverse · scale · x, where `inverse` works on the buffer."""
        buffer, places = self._arrays
        over_masses = 1 / self.system.weights if self._joints.size else np.zeros(0)
        grid = Struct(
            *(len(places), buffer.shape[1], places, np.array([scale]), over_masses),
            *(self._corrections, self._joints, buffer),
        )
        return [CStep(self._code.to_grid, grid), *inverse, CStep(self._code.from_grid, grid)]

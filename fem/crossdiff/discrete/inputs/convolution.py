"""∫ K(|x - y|) f(y) dy at the nodes, for the finite-element function f, through a uniform grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.grid_choice import bare_axes, excess, wanted_steps, with_steps
from crossdiff.discrete.inputs.grid_filter import GridFilter, farthest
from crossdiff.discrete.inputs.spline_grid import Axis, BoxMaps, MeshMaps
from crossdiff.discrete.space import Space
from crossdiff.model.kernels import Kernel, kernel_at
from crossdiff.model.symbols import DISTANCE, symbol
from crossdiff.runtime.libraries import MPI

if TYPE_CHECKING:
    from crossdiff.discrete.system import System

# By the number of axes: the share of the tolerance by which a coarser grid may differ, at a wall or
# on a surface. The finer one then errs by less than that.
_SHARE = {1: 0.01, 2: 0.15, 3: 0.3}
# Without a wall, the grids are compared on a wave of so many nodes.
_NODES_A_WAVE = 16
# The error is measured against a grid that is this much coarser. A kernel that changes keeps its
# grid within the same factor, so that the equations are smooth in its parameters.
_COARSER = 1.5
_MOST_REFINEMENTS = 3
# Takes a kernel smoothly to zero beyond the distances that the domain has.
_DIAMETER = symbol("the diameter")
_FADE = 1 / (1 + sympy.exp(60 * DISTANCE / _DIAMETER - 84))
# Between its nodes, a function stays above this many times its lowest value there.
_OVERSHOOT = 3
# A transform below this share of its bound is round-off.
_NO_RESPONSE = 1e-11


class _OnGrid:
    """Every rank filters the whole grid."""

    def __init__(self, space: Space, axes: Sequence[Axis]) -> None:
        self.axes, self._comm, self._nodes = axes, space.comm, space.owned
        self._maps = BoxMaps(space, axes) if space.grid else MeshMaps(space, axes)

    def using(self, kernel: Kernel, uniform: float | None) -> "_OnGrid":
        """Where K*1 is known to be `uniform`, the grid acts on f(y) - f(x) only."""
        self._filter = GridFilter(kernel, self.axes)
        self._defect: Array | None = None
        if uniform is not None:
            self._defect = uniform - self(np.ones(self._nodes))
        return self

    def __call__(self, values: Array, transposed: bool = False, tails: bool = False) -> Array:
        means = self._maps.spread(values, transposed)
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, means)
        filtered = self._filter.with_tails(means) if tails else self._filter(means)
        found = self._maps.gather(filtered, transposed)
        return found if self._defect is None else found + self._defect * values


class Convolution:
    def __init__(self, system: "System", shape: sympy.Expr, reflects: bool) -> None:
        self.system, self._shape, space = system, shape, system.space
        self._axes = bare_axes(space, reflects)
        self._diameter = math.hypot(*(axis.length for axis in self._axes))
        if space.domain.shape == "sphere":
            self._diameter = 2 * space.domain.size[0]
        self._repeats = any(axis.ends != "open" for axis in self._axes)
        self._is_even = all(axis.ends != "open" for axis in self._axes)
        self._has_walls = bool(system.comm.allreduce(len(space.named.exterior)))
        self._parameters: Mapping[str, float] | None = None
        self._kernel: Kernel | None = None
        self._grid: _OnGrid | None = None
        self._responses: dict[bytes, Array] = {}

    @property
    def kernel(self) -> Kernel:
        """As the domain feels it, at the system's present parameters."""
        if (parameters := self.system.parameters) is not self._parameters:
            cut_off = math.inf if self._repeats else self._diameter
            kernel = kernel_at(self._shape, parameters, self.system.space.dimension, cut_off)
            if kernel is not self._kernel:
                self._responses = {}
                for name in ("_spatial", "_fine", "_coarse", "_beyond_sight"):
                    vars(self).pop(name, None)
            self._parameters, self._kernel = parameters, kernel
        assert self._kernel is not None
        return self._kernel

    @property
    def gain(self) -> float:
        return self.kernel.size

    @property
    def width(self) -> float:
        return self.kernel.reach(0.5)

    def response(self, k2: Array) -> Array:
        """The factor on a wave, far from any wall."""
        kernel = self.kernel
        if (key := k2.tobytes()) not in self._responses:
            found = kernel.transform(np.sqrt(k2))
            self._responses[key] = found * (np.abs(found) > _NO_RESPONSE * kernel.size)
        return self._responses[key]

    def change(self, values: Array, transposed: bool = False) -> Array:
        if not self.kernel.size:
            return np.zeros(len(values))
        return self._fine(values, transposed, self.system.inputs.keeps_tails)

    def __call__(self, values: Array) -> Array:
        """The ripples of the splines do not give the result a sign that it cannot have."""
        found = self.change(values)
        if self.kernel.is_non_negative:
            lowest = self.system.comm.allreduce(float(values.min(initial=0)), MPI.MIN)
            np.maximum(found, _OVERSHOOT * lowest * self.kernel.mass, out=found)
        return found

    def error(self, values: Array) -> float:
        """Relative, in L². Zero unless the grid had to stay coarser than it should be."""
        if not self.kernel.size or not (self._fine and self._is_limited):
            return 0.0
        return self._difference(self._fine, self._coarse, values) + self._beyond_sight

    @cached_property
    def _spatial(self) -> Kernel:
        """In the space that the mesh lies in."""
        values, axes, diameter = self.system.parameters, self.system.space.axes, self._diameter
        if self._repeats:
            return kernel_at(self._shape, values, axes)
        if (kernel := kernel_at(self._shape, values, axes, 1.2 * diameter)).reach() < diameter:
            return kernel
        return kernel_at(
            self._shape * _FADE, {**values, _DIAMETER.name: diameter}, axes, 1.8 * diameter
        )

    @cached_property
    def _beyond_sight(self) -> float:
        """The share of a heavy tail that an open axis takes for that of a periodic one."""
        if self._is_even or not self._repeats:
            return 0.0
        far = farthest(self._axes)
        return self._spatial.share_beyond(far) * self._diameter / far

    @cached_property
    def _fine(self) -> _OnGrid:
        space, kernel, grid = self.system.space, self._spatial, self._grid
        steps = wanted_steps(space, kernel, self._axes)
        if grid and (np.abs(np.log(steps / self._first_steps)) < math.log(_COARSER)).all():
            return self._filled(grid)
        self._first_steps: Array = steps
        aim, probe = _SHARE[space.axes] * space.domain.error_limit, np.ones(space.owned)
        if not self._has_walls:
            probe += np.cos(
                2 * np.pi / _NODES_A_WAVE / self.system.spacing * space.points[: space.owned, 0]
            )
        for _ in range(_MOST_REFINEMENTS + 1):
            too_fine = excess(space, kernel, with_steps(space, self._axes, steps))
            steps = steps * max(too_fine, 1)
            grid = self._filled(_OnGrid(space, with_steps(space, self._axes, steps)))
            self._is_limited = too_fine > 1 or self._beyond_sight > aim
            if too_fine > 1 or (self._is_even and space.grid):
                break
            if (error := self._difference(grid, self._coarser_than(grid), probe)) <= aim:
                break
            steps = steps * np.clip(0.8 * (aim / error) ** 0.5, 0.1, 1 / _COARSER)
            self._is_limited = True
        assert grid is not None
        self._grid = grid
        return grid

    @cached_property
    def _coarse(self) -> _OnGrid:
        return self._coarser_than(self._fine)

    def _coarser_than(self, grid: _OnGrid) -> _OnGrid:
        axes = [replace(axis, steps=math.ceil(axis.steps / _COARSER)) for axis in grid.axes]
        return self._filled(_OnGrid(self.system.space, axes))

    def _filled(self, grid: _OnGrid) -> _OnGrid:
        space = self.system.space
        is_torus = space.dimension == space.axes and not (self._has_walls or space.grid)
        is_uniform = is_torus or space.domain.shape == "sphere"
        return grid.using(self._spatial, self.kernel.mass if is_uniform else None)

    def _difference(self, fine: _OnGrid, coarse: _OnGrid, values: Array) -> float:
        found = fine(values)
        squares = np.column_stack([found - coarse(values), found, self.kernel.size * values]) ** 2
        error, own, bound = np.sqrt(
            self.system.comm.allreduce(np.abs(self.system.weights) @ squares)
        )
        # The bound counts for a kernel whose parts cancel.
        return float(error / (max(own, bound * (not self.kernel.is_non_negative)) or 1))

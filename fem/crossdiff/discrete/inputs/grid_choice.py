"""Lays a grid over a mesh, fine enough that a convolution errs far less than the mesh does."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from crossdiff.arrays import Array
from crossdiff.discrete.inputs.grid_filter import extents
from crossdiff.discrete.inputs.spline_grid import Axis, Ends
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.mesh.graded_lines import is_equal
from crossdiff.model.kernels import Kernel
from crossdiff.runtime.libraries import MPI

# For each wave, the grid may err by the first share of what the mesh does, or by the second of the tolerance.
_SHARE_OF_MESH, _SHARE_OF_TOLERANCE = 0.1, 1e-4
# By the number of axes: the most points of a grid, unless the mesh has more than a quarter as many nodes.
_MOST_POINTS, _POINTS_A_NODE = {1: 2**16, 2: 2**18, 3: 2**20}, 4
_MOST_WAVES = 2**23
_FEWEST_STEPS = 4


def bare_axes(space: Space, reflects: bool) -> list[Axis]:
    """With one step each."""
    if reflects and not space.grid:
        raise InputError(
            '[equations]: convolve(K, f, "reflect") mirrors f in the sides of an interval, a '
            "rectangle or a box. On this domain, convolve(K, f)/convolve(K, 1) keeps uniform states uniform."
        )
    low, high = space.bounds[:, : space.axes]
    lengths = np.maximum(high - low, 1e-3 * (high - low).max() * (not space.grid))
    ends: list[Ends] = ["mirror" if reflects else "open"] * space.axes
    shifts = np.abs(space.periods)
    is_oblique = any(np.count_nonzero(shift > 1e-9 * shift.max()) > 1 for shift in shifts)
    if is_oblique or len(shifts) < len(space.named.seams):
        raise InputError("[domain] periodic: convolve() wraps only by shifts along x, y and z.")
    for shift in shifts:
        ends[shift.argmax()], lengths[shift.argmax()] = "wrap", shift.max()
    # Off a box each node keeps a row of all splines near it, so these are narrower.
    order = 6 if space.axes == 1 or space.grid else 4
    return [Axis(low[a], lengths[a], 1, kind, order) for a, kind in enumerate(ends)]


def wanted_steps(space: Space, kernel: Kernel, axes: Sequence[Axis]) -> Array:
    """By axis, the longest step that serves every wave which the smallest cells hold."""
    smallest = space.geometry.sizes.min(axis=0, initial=np.inf)
    space.comm.Allreduce(MPI.IN_PLACE, smallest, MPI.MIN)
    p, found = space.degree, []
    for axis, cell in zip(axes, np.resize(smallest, len(axes)), strict=True):
        k = np.geomspace(np.pi * p / cell, 1 / axis.length, 64)
        gains = np.maximum.accumulate(np.abs(kernel.transform(k))) / kernel.size
        of_mesh = np.minimum((k * cell / 4) ** (p + 1) / math.factorial(p + 1), 1)
        allowed = _SHARE_OF_MESH * of_mesh + _SHARE_OF_TOLERANCE * space.domain.error_limit
        # A wave of θ a step comes back with an alias of the size (θ/(2π - θ))^order.
        ratios = (allowed[gains > allowed] / gains[gains > allowed]) ** (1 / axis.order)
        steps = 2 * np.pi * ratios / (1 + ratios) / k[gains > allowed]
        found.append(steps.min(initial=axis.length / _FEWEST_STEPS))
    return np.array(found)


def with_steps(space: Space, axes: Sequence[Axis], steps: Array) -> list[Axis]:
    found = []
    for a, (axis, step) in enumerate(zip(axes, steps, strict=True)):
        count = math.ceil(axis.length / step)
        if axis.ends != "open":
            # A grid that has the period of equal cells keeps their symmetry.
            cells = len(space.grid[a]) - 1 if space.grid and is_equal(space.grid[a]) else math.inf
            is_matched = count > cells / 2
            count = int(cells * math.ceil(count / cells) if is_matched else next_fast_len(count))
        found.append(replace(axis, steps=count))
    return found


def excess(space: Space, kernel: Kernel, axes: Sequence[Axis]) -> float:
    """The factor by which the steps are too short for the memory and the time that a grid may take."""
    most = max(_MOST_POINTS[len(axes)], _POINTS_A_NODE * space.nodes)
    waves = math.prod(
        width if axis.ends == "open" else min(width, axis.count)
        for axis, width in zip(axes, extents(kernel, axes), strict=True)
    )
    points = math.prod(axis.steps for axis in axes)
    return float(max(points / most, waves / max(_MOST_WAVES, most)) ** (1 / len(axes)))

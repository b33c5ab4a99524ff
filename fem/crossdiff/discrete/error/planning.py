"""The mesh that has the wanted cell sizes, within a budget of nodes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import SPACE_TOLERANCE, Domain
from crossdiff.discrete.error.growth import sizes_ahead_of_fronts, sizes_near_saddles
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.mesh.distributed import first_mesh
from crossdiff.mesh.graded_lines import graded_line
from crossdiff.mesh.local_refinement import (
    can_refine_locally,
    cube_volumes,
    refined_evenly,
    refined_to,
)
from crossdiff.mesh.mesh_data import Layout, MeshData
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS
from crossdiff.mesh.seams import periods_of
from crossdiff.mesh.size_field import SizeField, Wishes
from crossdiff.runtime.libraries import MPI
from crossdiff.runtime.ranks import on_root

# By dimension, the most nodes of an adapted mesh at the default tolerance. The general path gets the
# share below of them, and a smaller tolerance up to the factor below more.
_MOST_NODES, _GENERAL_SHARE, _MOST_GROWTH = {1: 40_000, 2: 200_000, 3: 150_000}, 0.4, 4.0
# On a line cells cost little, and the mesh aims at this share of the tolerance.
_ON_A_LINE = 0.1
# No cell is smaller than this share of the domain, or the next of its distance from zero.
_SMALLEST, _FEWEST_DIGITS = 1e-10, 1e-12
# A box of equal cells has the fastest solver, which is worth this many more cells along an axis.
_EQUAL_CELLS = {1: 1.5, 2: 1.5, 3: 1.25}

type Wanted = tuple[Wishes, ...]
"""For each axis of a box; for any other mesh, one."""


def wishes_of(space: Space, sizes: Array) -> Wanted:
    """From the (cells, directions) sizes that this rank's cells want. Every rank gets all."""
    geometry = space.geometry
    if not space.grid:
        rows = np.column_stack([geometry.sizes / 2, sizes, geometry.centres])
        rows = np.concatenate(space.comm.allgather(rows))
        rows = rows[np.lexsort(rows.T[2:].astype(np.float32))]  # the same for any number of ranks
        return (Wishes(rows[:, 2:], rows[:, 0], rows[:, 1]),)
    found = []
    for axis, line in enumerate(space.grid):
        least = np.full(len(line) - 1, np.inf)
        np.minimum.at(least, geometry.slabs[:, axis], sizes[:, axis])
        space.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        found.append(Wishes((line[1:] + line[:-1])[:, None] / 2, np.diff(line) / 2, least))
    return tuple(found)


def joined(*several: Wanted) -> Wanted:
    return tuple(
        Wishes(
            *map(np.concatenate, zip(*((w.centres, w.radii, w.sizes) for w in along), strict=True))
        )
        for along in zip(*filter(None, several), strict=True)
    )


def mirrored(wanted: Wanted, domain: Domain) -> Wanted:
    """A box that is its own mirror image keeps the symmetries of a diagram."""
    if not domain.is_box:
        return wanted
    along = zip(wanted, domain.origin, domain.size, strict=False)
    images = (replace(w, centres=2 * low + length - w.centres) for w, low, length in along)
    return joined(wanted, tuple(images))


@dataclass(frozen=True)
class Plan:
    """`is_limited` says that the budget did not allow all that was wanted."""

    layout: Layout
    nodes: float
    is_limited: bool


@dataclass(frozen=True)
class Planner:
    """`largest` and `corners` hold, by axis of a box, the largest cell and the places of jumps."""

    domain: Domain
    comm: Any
    largest: tuple[float, ...]
    corners: tuple[Array, ...]
    most_nodes: float
    saddles: tuple[tuple[Array, float], ...]
    lasting: Wanted = ()
    """What the data need."""
    multiple: int = 1
    equal_cells: float = 0.0
    smallest: float = 0.0

    @property
    def tolerance(self) -> float:
        return self.domain.error_limit * (_ON_A_LINE if self.domain.shape == "interval" else 1)

    def plan(self, wanted: Wanted, margin: float) -> Plan:
        """A wish holds for `margin` of its own cells further out."""
        wanted = joined(wanted, self.lasting)
        if self.domain.is_box:
            return self._within_budget(self._box, wanted, margin)
        kept: list[Plan] = []

        def on_the_root() -> Plan:
            kept.append(
                self._within_budget(partial(self._cells, first_mesh(self.domain)), wanted, margin)
            )
            return replace(kept[0], layout=Layout())

        outline = on_root(self.comm, on_the_root)
        return kept[0] if kept else outline

    def sizes_for_growth(self, system: System, t: float, state: Array) -> Array:
        """(cells, directions): what a disturbance needs that is still too small for any norm to see."""
        tails = sizes_ahead_of_fronts(system, t, state, self.tolerance)
        return np.minimum(tails, sizes_near_saddles(system, state, self.saddles))

    def share_needed(self, space: Space, sizes: Array) -> float:
        """About how many cells these sizes take, as a share of the present ones."""
        if not space.grid:  # the first mesh is the coarsest
            counts = (
                np.maximum(space.geometry.sizes / sizes, space.layout is None) ** space.dimension
            )
            return float(self.comm.allreduce(counts.sum()) / self.comm.allreduce(len(counts)))
        along = zip(wishes_of(space, sizes), self.largest, strict=True)
        return math.prod(
            float(np.mean(2 * w.radii / np.minimum(w.sizes, most))) for w, most in along
        )

    def _within_budget(
        self,
        make: Callable[[Wanted, float], tuple[Layout, float] | None],
        wanted: Wanted,
        margin: float,
    ) -> Plan:
        extent = max(np.ptp(w.centres, axis=0).max() + w.radii.max() for w in wanted)
        farthest = max(np.abs(w.centres).max() for w in wanted)
        floor = max(_SMALLEST * extent, _FEWEST_DIGITS * farthest, self.smallest)
        least = min(w.sizes.min() for w in wanted)
        attempt = 0
        while True:
            # The smallest cells give way first, and faster than the others.
            lowest = max(floor, min(least, extent) * 1.6 ** (attempt - 1))
            eased = tuple(
                replace(w, sizes=np.maximum(w.sizes * 1.15 ** max(attempt - 1, 0), lowest))
                for w in wanted
            )
            if made := make(eased, min(margin, 2) if attempt else margin):
                return Plan(*made, bool(attempt > 1 or least < floor))
            attempt += 1

    def _box(self, wanted: Wanted, margin: float) -> tuple[Layout, float] | None:
        domain, equal = self.domain, self.equal_cells or _EQUAL_CELLS[len(wanted)]
        along = list(zip(domain.size, wanted, self.largest, self.corners, strict=True))
        is_coarsest = all(w.sizes.min() >= largest for _, w, largest, _ in along)
        fewest = math.prod(
            _fewest_cells(w, length, 1) * (domain.degree or 1) for length, w, *_ in along
        )
        if fewest > self.most_nodes and not is_coarsest:
            return None
        lines = [
            (
                (domain.origin[axis], domain.origin[axis] + length),
                SizeField(
                    w.repeated(np.full((int(axis in domain.periodic), 1), length)), margin, largest
                ),
                corners,
            )
            for axis, (length, w, largest, corners) in enumerate(along)
        ]
        for preference in (equal, 1.0):
            grid = tuple(graded_line(*line, self.multiple, preference) for line in lines)
            nodes = math.prod((len(line) - 1) * (domain.degree or 1) + 1 for line in grid)
            if nodes <= self.most_nodes or is_coarsest:
                return Layout(grid), nodes
        return None

    def _cells(self, first: MeshData, wanted: Wanted, margin: float) -> tuple[Layout, float] | None:
        (wishes,), dimension = wanted, DIMENSIONS[first.cell]
        each = (self.domain.degree or 1) ** dimension
        each /= 1 if first.cell in TENSOR_CELLS else math.factorial(dimension)
        most = max(self.most_nodes / each, len(first.cells))
        if _fewest_cells(wishes, cube_volumes(first).sum(), dimension) > most + len(first.cells):
            return None
        largest = 2 * first.edge_lengths().max()
        if can_refine_locally(first):
            periods = periods_of(first.links, first.points.shape[1])
            field = SizeField(wishes.repeated(periods), margin, largest)
            centre = np.array(self.domain.origin[: first.points.shape[1]])
            ball = None if self.domain.mesh else (centre, self.domain.size[0])
            data = refined_to(first, field, most, ball)
        else:
            data = refined_evenly(first, SizeField(wishes, margin, largest), most)
        return None if data is None else (Layout(data=data), each * len(data.cells))


def _fewest_cells(wishes: Wishes, measure: float, dimension: int) -> float:
    """A quick lower bound, for wishes that may cover the domain several times."""
    volumes = (2 * wishes.radii) ** dimension
    return float((volumes / wishes.sizes**dimension).sum() * min(1, measure / volumes.sum()))


def node_budget(domain: Domain, dimension: int, is_tuned: bool) -> float:
    growth = min(max((SPACE_TOLERANCE / domain.error_limit) ** 0.25, 1), _MOST_GROWTH)
    return _MOST_NODES[dimension] * growth * (1 if is_tuned else _GENERAL_SHARE)


def first_margin(space: Space) -> float:
    return {1: 6.0, 2: 2.0, 3: 1.0}[space.dimension] if space.grid else 1.0


def is_too_coarse(space: Space, sizes: Array) -> bool:
    return bool(space.comm.allreduce(bool((space.geometry.sizes > 1.5 * sizes).any()), MPI.LOR))

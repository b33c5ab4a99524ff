"""The nodes at which a region holds a species.

Where the region's edge cuts through cells, it is known only to within the spacing of their nodes.
"""

from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Case, Condition
from crossdiff.discrete.data.fields import as_field, known_values
from crossdiff.discrete.data.quadrature import Quadrature
from crossdiff.discrete.space import Space
from crossdiff.runtime.libraries import MPI

# A node within this share of the domain from a region's edge lies on it.
_ON_EDGE = 1e-11
# The nodes inside a curved edge act as one that lies, as measured, this many spacings further in.
_INSET = 0.25


def cut_cells(case: Case, space: Space, shape: sympy.Expr) -> Any:
    """Whether the edge may cross each cell."""
    return Quadrature(space).divided_for([shape], known_values(case.parameters, 0.0), 0).is_divided


def nodes_in(case: Case, space: Space, condition: Condition) -> Indices:
    if (shape := case.shapes.get(condition.boundary)) is None:
        marks = np.zeros((len(space.cell_nodes), 1))
        marks[space.region(condition.boundary)] = 1
        return np.flatnonzero(space.largest_around(marks)[: space.owned, 0] > 0)
    spacings = cut_cells(case, space, shape)[:, None] * space.geometry.sizes / space.degree
    reach = (
        _INSET * space.largest_around(spacings)[: space.owned]
        + _ON_EDGE * np.abs(space.bounds).max()
    )
    lattice = np.indices((3,) * space.axes).reshape(space.axes, -1).T - 1
    steps = lattice / np.maximum(np.linalg.norm(lattice, axis=1, keepdims=True), 1)
    inside, field = np.zeros(space.owned, bool), as_field(shape, known_values(case.parameters, 0.0))
    for step in steps:
        points = space.points[: space.owned] + np.pad(reach * step, ((0, 0), (0, 3 - space.axes)))
        inside |= np.broadcast_to(field(points, inside), (space.owned, 1))[:, 0] > 0
    return np.flatnonzero(inside)


def empty_holds(case: Case, space: Space) -> list[Condition]:
    """Those in regions that have no node."""
    return [c for c in case.held if not space.comm.allreduce(len(nodes_in(case, space, c)))]


def sizes_to_find(case: Case, space: Space, region: str) -> Array | None:
    """Smaller sizes for the cells that may hide a region; None if there are none."""
    if region not in case.shapes:
        return None
    is_cut = cut_cells(case, space, case.shapes[region])
    if not space.comm.allreduce(bool(is_cut.any()), MPI.LOR):
        return None
    return np.where(is_cut[:, None], space.geometry.sizes / 3, np.inf)


def edge_cells(case: Case, space: Space) -> Any:
    """(cells, fields): where the edge of a region that holds the field is only roughly placed."""
    found = np.zeros((len(space.cell_nodes), len(case.model.fields)), bool)
    for condition in (c for c in case.held if c.boundary in case.shapes):
        is_cut = cut_cells(case, space, case.shapes[condition.boundary])
        found[:, case.species.index(condition.species)] |= is_cut
    return found

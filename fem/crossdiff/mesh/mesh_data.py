"""A mesh as plain arrays, before DOLFINx distributes it."""

from dataclasses import dataclass, field

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.reference_cells import DIMENSIONS, lagrange
from crossdiff.mesh.seams import Link


@dataclass(frozen=True)
class MeshData:
    """`cells` are in Basix's node order. Boundaries hold facets' corners; regions hold cells."""

    points: Array
    cells: Indices
    cell: str
    order: int = 1
    boundaries: dict[str, Indices] = field(default_factory=dict)
    regions: dict[str, Indices] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    """Of a periodic mesh. Their sides are among the boundaries, under their `side_names`."""

    def entities(self, dimension: int) -> Indices:
        """(cells, entities of a cell, corners): the points of each edge or facet."""
        return self.cells[:, basix.topology(basix.CellType[self.cell])[dimension]]

    def facets(self) -> tuple[Indices, Indices]:
        """The distinct facets, as sorted corners, and how many cells meet at each."""
        corners = self.entities(DIMENSIONS[self.cell] - 1)
        rows = np.sort(corners.reshape(-1, corners.shape[-1]), axis=1)
        return np.unique(rows, axis=0, return_counts=True)

    def edge_lengths(self) -> Array:
        ends = self.points[self.entities(1)]
        return np.asarray(np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1))

    def jacobians(self, reference_points: Array) -> Array:
        """(cells, points, reference axes, axes of space)."""
        slopes = lagrange(self.cell, self.order, True).tabulate(1, reference_points)[1:, :, :, 0]
        return np.asarray(np.einsum("rpn,cnx->cprx", slopes, self.points[self.cells]))


def find_rows(rows: Indices, among: Indices) -> Indices:
    """For each of `rows`, its place in `among`, or -1. The order within a row does not count."""
    both = np.sort(np.concatenate([among, rows]), axis=1)
    distinct, labels = np.unique(both, axis=0, return_inverse=True)
    places = np.full(len(distinct), -1)
    places[labels[: len(among)]] = np.arange(len(among))
    return places[labels[len(among) :]]


@dataclass(frozen=True, eq=False)
class Layout:
    """A mesh other than its domain's own: a box's vertices by axis, or cells that rank 0 holds."""

    grid: tuple[Array, ...] = ()
    data: MeshData | None = None

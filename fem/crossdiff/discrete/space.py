"""The Lagrange space on a domain. All species share its nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Domain
from crossdiff.discrete.cell_geometry import CellGeometry
from crossdiff.discrete.sampling import Patch
from crossdiff.discrete.wrapping import pairs_on_box, pairs_on_seams, wrapped
from crossdiff.errors import InputError
from crossdiff.mesh.boxes import box_grid
from crossdiff.mesh.distributed import NamedMesh, build_mesh, group_name
from crossdiff.mesh.mesh_data import Layout
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS, lagrange
from crossdiff.mesh.seams import periods_of
from crossdiff.runtime.callbacks import free_dropped
from crossdiff.runtime.internals import renumbered_space
from crossdiff.runtime.libraries import MPI, PETSc, dolfinx


class Halo:
    """An array with `width` values a node: this rank's own rows, then copies of others' rows."""

    def __init__(self, comm: Any, owned: int, ghosts: Indices, width: int) -> None:
        self.array = np.zeros((owned + len(ghosts), width))
        self.owned = self.array[:owned]
        self._vector = None
        if comm.size > 1:
            self._vector = PETSc.Vec().createGhostWithArray(
                ghosts.astype(PETSc.IntType),
                self.array,
                size=(owned * width, None),
                bsize=width,
                comm=comm,
            )

    def update(self) -> None:
        """Copy the owners' rows into their copies."""
        if self._vector is not None:
            self._vector.ghostUpdate()

    def collect(self, mode: Any = PETSc.InsertMode.ADD) -> None:
        """Add the copies' rows to their owners' rows."""
        if self._vector is not None:
            self._vector.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)


@dataclass(frozen=True)
class Side:
    """The part of a named boundary that lies on this rank."""

    facets: Indices
    is_exterior: bool


class Space:
    """`points` holds x, y, z of this rank's `owned` nodes, then of the `ghosts` that it copies.

    On a periodic domain the nodes that a seam joins are one, which lies on the low side. The cells
    keep their places: take those from `patch` or `geometry`, and not from `points[cell_nodes]`.
    """

    def __init__(
        self,
        domain: Domain,
        comm: Any,
        layout: Layout | None = None,
        named: NamedMesh | None = None,
    ) -> None:
        assert domain.degree is not None
        free_dropped(comm)
        self.domain, self.comm, self.degree = domain, comm, domain.degree
        self.layout, self.named = layout, named or build_mesh(domain, comm, layout)
        self.grid = box_grid(domain, layout) if domain.is_box else ()
        """A box's vertices along each axis."""
        self.mesh = self.named.mesh
        self.cell: str = self.mesh.topology.cell_type.name
        self.dimension = DIMENSIONS[self.cell]
        self.axes: int = self.mesh.geometry.dim
        self.element = basix.ufl.element(
            "Lagrange", self.cell, self.degree, basix.LagrangeVariant.gll_warped
        )
        self.scalars = dolfinx.fem.functionspace(self.mesh, self.element)
        self.points: Array = self.scalars.tabulate_dof_coordinates()
        self._patch = Patch(
            self.cell, self.degree, self.points[:, : self.axes], self.scalars.dofmap.list
        )
        self.patch_nodes: Indices = np.arange(len(self.points))
        """The node at each point of the patch. It lists each node in turn, and then their copies."""
        self.is_periodic = bool(self.named.seams)
        self.periods = periods_of((seam.link for seam in self.named.seams), self.axes)
        """(translations, axes): the shifts under which the domain wraps."""
        if self.is_periodic:
            self._join_seams()
        numbering = self.scalars.dofmap.index_map
        self.owned: int = numbering.size_local
        self.nodes: int = numbering.size_global
        self.first: int = numbering.local_range[0]
        self.ghosts: Indices = numbering.ghosts
        self.cell_nodes: Indices = self.scalars.dofmap.list
        if self.is_periodic:
            self.points = self.with_ghosts(self.points[: self.owned])

    def _join_seams(self) -> None:
        numbering, cells, points = self.scalars.dofmap.index_map, self._patch.cells, self.points
        own, first = points[: numbering.size_local], numbering.local_range[0]
        if self.grid:
            lines, places = self._on_lines(own)
            pairs = pairs_on_box([*map(len, lines)], places, self.domain.periodic, first, self.comm)
        else:
            pairs = pairs_on_seams(self.scalars, self._patch.points, self.named.seams, self.comm)
        wrapping = wrapped(numbering, pairs, self.comm)
        self.scalars = renumbered_space(self.scalars, wrapping.index_map, wrapping.nodes[cells])

        # An owned node is listed at its original. A ghost may have only copies on this rank.
        rows = np.arange(len(points))
        is_copy = (rows >= len(own)) | np.isin(first + rows, pairs[0])
        rows = np.argsort(is_copy, kind="stable")
        listed = rows[np.unique(wrapping.nodes[rows], return_index=True)[1]]
        order = np.concatenate([listed, np.setdiff1d(rows, listed, assume_unique=True)])
        self.points, self.patch_nodes = points[listed], wrapping.nodes[order]
        cells = np.argsort(order).astype(np.int32)[cells]
        self._patch = Patch(self.cell, self.degree, points[order, : self.axes], cells)

    def functions(self, width: int) -> Any:
        """The DOLFINx space of `width` fields on these nodes. Unlike a new one, it wraps."""
        element = basix.ufl.blocked_element(self.element, shape=(width,))
        functions = dolfinx.fem.functionspace(self.mesh, element)
        if self.is_periodic:
            return renumbered_space(functions, self.scalars.dofmap.index_map, self.cell_nodes)
        if not np.array_equal(functions.dofmap.list, self.cell_nodes):
            raise AssertionError("DOLFINx numbers the nodes of a blocked space differently")
        return functions

    def halo(self, width: int) -> Halo:
        return Halo(self.comm, self.owned, self.ghosts, width)

    def with_ghosts(self, values: Array) -> Array:
        """Rows for the owned nodes, followed by those of the ghosts."""
        halo = self.halo(values.shape[1])
        halo.owned[:] = values
        halo.update()
        return halo.array

    def summed(self, nodes: Indices, values: Array) -> Array:
        """At each owned and ghost node, the sum over all ranks of the rows that `nodes` gives it."""
        halo, flat = self.halo(values.shape[-1]), nodes.ravel()
        for column, total in enumerate(halo.array.T):
            total[:] = np.bincount(flat, values[..., column].ravel(), len(total))
        halo.collect()
        halo.update()
        return halo.array

    @cached_property
    def valence(self) -> Array:
        """How many cells meet at each owned and ghost node."""
        return self.summed(self.cell_nodes, np.ones((*self.cell_nodes.shape, 1)))[:, 0]

    def largest_around(self, by_cell: Array) -> Array:
        """At each owned and ghost node, the largest of its cells' rows."""
        halo = self.halo(by_cell.shape[1])
        halo.array[:] = -np.inf
        for column, values in zip(halo.array.T, by_cell.T, strict=True):
            np.maximum.at(column, self.cell_nodes.ravel(), values.repeat(self.cell_nodes.shape[1]))
        halo.collect(PETSc.InsertMode.MAX)
        halo.update()
        return halo.array

    def node_lines(self) -> tuple[list[Array], tuple[Indices, ...]]:
        """The places of a box's nodes along each axis, and the numbers there of each owned node.

        The last place on a periodic axis is the first again, and no node has its number.
        """
        return self._on_lines(self.points[: self.owned])

    def _on_lines(self, points: Array) -> tuple[list[Array], tuple[Indices, ...]]:
        within = np.sort(lagrange("interval", self.degree).points[:, 0])[:-1]
        lines = [np.append(g[:-1, None] + np.diff(g)[:, None] * within, g[-1]) for g in self.grid]
        places = zip(lines, points.T, strict=False)
        return lines, tuple(np.searchsorted((line[1:] + line[:-1]) / 2, x) for line, x in places)

    def cell_means(self, values: Array) -> Array:
        """The mean of each cell's rows."""
        return np.column_stack([column[self.cell_nodes].mean(axis=1) for column in values.T])

    def cells_at(self, facets: Indices) -> tuple[Indices, Indices]:
        """For facets on the boundary: their cells, and their numbers within those."""
        topology, facet = self.mesh.topology, self.dimension - 1
        topology.create_connectivity(self.dimension, facet)
        around = topology.connectivity(self.dimension, facet).array
        count = len(basix.topology(basix.CellType[self.cell])[facet])
        cells, sides = np.nonzero(np.isin(around.reshape(-1, count), facets))
        return cells, sides

    @cached_property
    def geometry(self) -> CellGeometry:
        return CellGeometry(self.patch(), self.grid, self.cell_nodes)

    def patch(self) -> Patch:
        """This rank's cells, unwrapped, as stored with results."""
        return self._patch

    def on_patch(self, values: Array) -> Array:
        """From rows for the owned nodes to rows for the points of the patch."""
        ghosted = self.with_ghosts(values)
        return ghosted[self.patch_nodes] if self.is_periodic else ghosted

    def from_patch(self, values: Array | None) -> Array | None:
        """Rows for the owned and ghost nodes. None unless all ranks have values that wrap."""
        if not self.comm.allreduce(values is not None, MPI.LAND) or values is None:
            return None
        wraps = (
            np.array_equal(self.on_patch(values[: self.owned]), values)
            if self.is_periodic
            else True
        )
        return values[: len(self.points)] if self.comm.allreduce(wraps, MPI.LAND) else None

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest x, y, z."""
        points = np.pad(self._patch.points, ((0, 0), (0, 3 - self.axes)))
        ends = np.array([-points.min(0, initial=np.inf), points.max(0, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        return ends * [[-1], [1]]

    def side(self, spelling: str) -> Side:
        facets = self.named.boundaries[group_name("boundary", spelling, self.named.boundaries)]
        if (
            self.is_periodic
            and spelling.casefold() != "all"
            and not self.comm.allreduce(len(facets))
        ):
            raise InputError(
                f"[boundary.{spelling}]: the domain is periodic there, so this side is no boundary."
            )
        outside = bool(np.isin(facets, self.named.exterior).all())
        return Side(facets, self.comm.allreduce(outside, MPI.LAND))

    def nodes_on(self, facets: Indices) -> Indices:
        """The owned nodes that lie on these facets, or on those that other ranks give."""
        nodes = dolfinx.fem.locate_dofs_topological(
            self.scalars, self.dimension - 1, facets.astype(np.int32)
        )
        return np.asarray(nodes[nodes < self.owned])

    def region(self, spelling: str) -> Indices:
        return self.named.regions[group_name("region", spelling, self.named.regions)]

    def quadrature(self, lumped: bool) -> dict[str, Any]:
        """Gauss-Lobatto points are the nodes of tensor cells, and make the mass diagonal."""
        if lumped:
            return {"quadrature_rule": "GLL", "quadrature_degree": 2 * self.degree - 1}
        return {"quadrature_degree": 2 * self.degree}

    @property
    def is_tensor(self) -> bool:
        return self.cell in TENSOR_CELLS

    def boundary_measure(self, facets: Indices, lumped: bool = False) -> Any:
        ordered = np.sort(facets).astype(np.int32)
        tags = dolfinx.mesh.meshtags(self.mesh, self.dimension - 1, ordered, 1)
        rule = self.quadrature(lumped and self.dimension > 1)
        return ufl.ds(domain=self.mesh, subdomain_data=tags, subdomain_id=1, metadata=rule)


class PointSpace(Space):
    """One node on one rank: the space of an ODE."""

    def __init__(self) -> None:
        self.comm, self.cell = MPI.COMM_SELF, "point"
        self.degree = self.dimension = self.axes = self.first = 0
        self.owned = self.nodes = 1
        self.layout, self.grid = None, ()
        self.ghosts, self.cell_nodes = np.empty(0, int), np.zeros((1, 1), int)
        self.points = np.zeros((1, 3))
        self._patch = Patch(self.cell, 0, self.points[:, :0], self.cell_nodes)
        self.is_periodic, self.periods, self.patch_nodes = False, np.empty((0, 0)), np.arange(1)


def describe_point(point: Array) -> str:
    pairs, zero = zip("xyz", point, strict=False), 1e-14 * np.abs(point).max(initial=0)
    return ", ".join(f"{name} = {0 if abs(x) <= zero else x:.6g}" for name, x in pairs)

"""The Lagrange space on a domain. All species share its nodes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Domain
from crossdiff.discrete.sampling import Patch
from crossdiff.mesh.distributed import build_mesh, group_name
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS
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

    def collect(self) -> None:
        """Add the copies' rows to their owners' rows."""
        if self._vector is not None:
            self._vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)


@dataclass(frozen=True)
class Side:
    """The part of a named boundary that lies on this rank."""

    facets: Indices
    is_exterior: bool


class Space:
    """`points` holds x, y, z of this rank's `owned` nodes, then of the `ghosts` that it copies."""

    def __init__(self, domain: Domain, comm: Any) -> None:
        assert domain.degree is not None
        self.domain, self.comm, self.degree = domain, comm, domain.degree
        self.named = build_mesh(domain, comm)
        self.mesh = self.named.mesh
        self.cell: str = self.mesh.topology.cell_type.name
        self.dimension = DIMENSIONS[self.cell]
        self.axes: int = self.mesh.geometry.dim
        self.element = basix.ufl.element(
            "Lagrange", self.cell, self.degree, basix.LagrangeVariant.gll_warped
        )
        self.scalars = dolfinx.fem.functionspace(self.mesh, self.element)
        numbering = self.scalars.dofmap.index_map
        self.owned: int = numbering.size_local
        self.nodes: int = numbering.size_global
        self.first: int = numbering.local_range[0]
        self.ghosts: Indices = numbering.ghosts
        self.cell_nodes: Indices = self.scalars.dofmap.list
        self.points: Array = self.scalars.tabulate_dof_coordinates()

    def halo(self, width: int) -> Halo:
        return Halo(self.comm, self.owned, self.ghosts, width)

    def with_ghosts(self, values: Array) -> Array:
        """Rows for the owned nodes, followed by those of the ghosts."""
        halo = self.halo(values.shape[1])
        halo.owned[:] = values
        halo.update()
        return halo.array

    def patch(self) -> Patch:
        """This rank's cells, as stored with results."""
        return Patch(self.cell, self.degree, self.points[:, : self.axes], self.cell_nodes)

    @cached_property
    def bounds(self) -> Array:
        """The lowest and the highest x, y, z."""
        ends = np.array([-self.points.min(0, initial=np.inf), self.points.max(0, initial=-np.inf)])
        self.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
        return ends * [[-1], [1]]

    def side(self, spelling: str) -> Side:
        facets = self.named.boundaries[group_name("boundary", spelling, self.named.boundaries)]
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
        self.ghosts, self.cell_nodes = np.empty(0, int), np.zeros((1, 1), int)
        self.points = np.zeros((1, 3))


def describe_point(point: Array) -> str:
    pairs = zip("xyz", point, strict=False)
    return ", ".join(f"{name} = {0 if abs(x) < 1e-14 else x:.6g}" for name, x in pairs)

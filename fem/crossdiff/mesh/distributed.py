"""A domain as a distributed DOLFINx mesh, with its named boundaries and regions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import basix.ufl
import numpy as np

from crossdiff.arrays import Indices
from crossdiff.case.case import SIDES, Domain
from crossdiff.case.tables import check_unknowns
from crossdiff.errors import InputError
from crossdiff.mesh.boxes import box_grid, box_mesh, box_sides
from crossdiff.mesh.mesh_data import Layout, MeshData, find_rows
from crossdiff.mesh.reference_cells import DIMENSIONS
from crossdiff.mesh.refinement import refined
from crossdiff.mesh.seams import Seam, joined_facets, split_seams, translation
from crossdiff.runtime.libraries import dolfinx
from crossdiff.runtime.ranks import on_root


@dataclass(frozen=True)
class NamedMesh:
    """Boundaries hold this rank's facets, and regions its cells. A seam is no boundary."""

    mesh: Any
    exterior: Indices
    boundaries: Mapping[str, Indices]
    regions: Mapping[str, Indices] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    seams: tuple[Seam, ...] = ()

    def without_seams(self) -> "NamedMesh":
        joined = joined_facets(self.seams)
        boundaries = {name: f[~np.isin(f, joined)] for name, f in self.boundaries.items()}
        exterior = self.exterior[~np.isin(self.exterior, joined)]
        return replace(self, exterior=exterior, boundaries=boundaries)


def group_name(kind: str, spelling: str, groups: Mapping[str, Indices]) -> str:
    """The group that `spelling` names, whatever its letter case."""
    matches = [name for name in groups if name.casefold() == spelling.casefold()]
    if spelling in groups or len(matches) == 1:
        return spelling if spelling in groups else matches[0]
    known = ", ".join(groups) or f"no named {kind}"
    raise InputError(f"[{kind}.{spelling}]: unknown {kind} {spelling!r}. The mesh has: {known}.")


def build_mesh(domain: Domain, comm: Any, layout: Layout | None = None) -> NamedMesh:
    if domain.is_box:
        grid = box_grid(domain, layout)
        exterior = _exterior(mesh := box_mesh(grid, comm))
        sides = box_sides(grid, mesh, exterior) | {"all": exterior}
        seams = tuple(
            Seam(translation(axis, domain.size[axis], len(grid)), *map(sides.pop, SIDES[axis]))
            for axis in domain.periodic
        )
        return NamedMesh(mesh, exterior, sides, seams=seams).without_seams()
    local: list[MeshData] = []

    def read() -> tuple[MeshData, int]:
        data = (layout and layout.data) or first_mesh(domain)
        local.append(data)
        outline = replace(data, points=data.points[:0], cells=data.cells[:0])
        return outline, max(2, int(data.facets()[1].max()))

    outline, most_links = on_root(comm, read)
    data = local[0] if local else outline
    element = basix.ufl.element(
        "Lagrange",
        data.cell,
        data.order,
        basix.LagrangeVariant.equispaced,
        shape=(data.points.shape[1],),
    )
    mesh = dolfinx.mesh.create_mesh(
        comm, data.cells, element, data.points, _partitioner(comm, most_links), most_links
    )
    exterior = _exterior(mesh)
    boundaries = {"all": exterior}
    if data.boundaries:
        dimension = mesh.topology.dim - 1
        facets = mesh.topology.index_map(dimension)
        every = np.arange(facets.size_local + facets.num_ghosts, dtype=np.int32)
        nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension, every)
        numbers = mesh.geometry.input_global_indices[nodes]
        for name, corners in data.boundaries.items():
            found = find_rows(numbers[:, : corners.shape[1]], corners)
            boundaries[name] = every[found >= 0]
    origins = mesh.topology.original_cell_index
    regions = {
        name: np.flatnonzero(np.isin(origins, cells)) for name, cells in data.regions.items()
    }
    seams, boundaries = split_seams(data.links, boundaries)
    return NamedMesh(mesh, exterior, boundaries, regions, data.warnings, seams).without_seams()


def first_mesh(domain: Domain) -> MeshData:
    """That of a file, a disk or a sphere, before it adapts."""
    # These load meshio and SciPy, which a run on a box does not wait for.
    if domain.mesh is not None:
        from crossdiff.mesh.files import read_mesh

        data = read_mesh(domain.mesh, domain.periodic)
        check_unknowns(len(data.points) * 2.0 ** (DIMENSIONS[data.cell] * domain.refine), 1)
        for _ in range(domain.refine):
            data = refined(data)
        return data
    from crossdiff.mesh.round_shapes import disk, sphere

    assert domain.cells is not None
    data = (disk if domain.shape == "disk" else sphere)(domain.size[0], domain.cells[0])
    return replace(data, points=data.points + domain.origin[: data.points.shape[1]])


def _partitioner(comm: Any, most_links: int) -> Any:
    if comm.size == 1:
        return None
    return dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, most_links)


def _exterior(mesh: Any) -> Indices:
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    if mesh.topology.dim > 1:
        return np.asarray(dolfinx.mesh.exterior_facet_indices(mesh.topology))
    # On a line, DOLFINx takes a vertex between two ranks for an end.
    cells = dolfinx.la.vector(mesh.topology.index_map(0))
    cells.array[:] = np.diff(mesh.topology.connectivity(0, 1).offsets)
    cells.scatter_reverse(dolfinx.la.InsertMode.add)
    cells.scatter_forward()
    return np.flatnonzero(cells.array == 1).astype(np.int32)

"""A domain as a distributed DOLFINx mesh, with its named boundaries and regions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import basix.ufl
import numpy as np

from crossdiff.case.case import SIDES, Domain
from crossdiff.case.tables import check_unknowns
from crossdiff.errors import InputError
from crossdiff.space.cells import DIMENSIONS, TENSOR_CELLS, Indices
from crossdiff.space.meshdata import MeshData, find_rows
from crossdiff.space.refinement import refined
from crossdiff.space.runtime import dolfinx, on_root


@dataclass(frozen=True)
class NamedMesh:
    """Boundaries hold this rank's facets, and regions its cells."""

    mesh: Any
    exterior: Indices
    boundaries: Mapping[str, Indices]
    regions: Mapping[str, Indices] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def group_name(kind: str, spelling: str, groups: Mapping[str, Indices]) -> str:
    """The group that `spelling` names, whatever its letter case."""
    matches = [name for name in groups if name.casefold() == spelling.casefold()]
    if spelling in groups or len(matches) == 1:
        return spelling if spelling in groups else matches[0]
    known = ", ".join(groups) or f"no named {kind}"
    raise InputError(f"[{kind}.{spelling}]: unknown {kind} {spelling!r}. The mesh has: {known}.")


def build_mesh(domain: Domain, comm: Any) -> NamedMesh:
    if domain.is_box:
        return _box(domain, comm)
    local: list[MeshData] = []

    def read() -> tuple[MeshData, int]:
        data = _mesh_data(domain)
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
    return NamedMesh(mesh, exterior, boundaries, regions, data.warnings)


def _mesh_data(domain: Domain) -> MeshData:
    # These load meshio and SciPy, which a run on a box does not wait for.
    if domain.mesh is not None:
        from crossdiff.space.meshfile import read_mesh

        data = read_mesh(domain.mesh)
        check_unknowns(len(data.points) * 2.0 ** (DIMENSIONS[data.cell] * domain.refine), 1)
        for _ in range(domain.refine):
            data = refined(data)
        return data
    from crossdiff.space.round_shapes import disk, sphere

    assert domain.cells is not None
    return (disk if domain.shape == "disk" else sphere)(domain.size[0], domain.cells[0])


def _partitioner(comm: Any, most_links: int) -> Any:
    if comm.size == 1:
        return None
    return dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.none, most_links)


def _exterior(mesh: Any) -> Indices:
    mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
    return np.asarray(dolfinx.mesh.exterior_facet_indices(mesh.topology))


def _box(domain: Domain, comm: Any) -> NamedMesh:
    """Each rank makes and keeps a run of cells in the order x, y, z: a slab of the box."""
    assert domain.cells is not None
    size, cells, dimension = domain.size, domain.cells, len(domain.size)

    def own_places(shape: Any) -> Indices:
        first, stop = (math.prod(shape) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        return np.column_stack(np.unravel_index(np.arange(first, stop), shape, order="F"))

    def stay(_comm: Any, _ranks: int, _types: Any, _corners: Any) -> Any:
        return dolfinx.graph.adjacencylist(np.full(len(corners), comm.rank, np.int32))._cpp_object

    cell, along = TENSOR_CELLS[dimension - 1], [count + 1 for count in cells]
    strides = np.cumprod([1, *along[:-1]])
    offsets = basix.geometry(basix.CellType[cell]).astype(int) @ strides
    corners = (own_places(cells) @ strides)[:, None] + offsets
    element = basix.ufl.element("Lagrange", cell, 1, shape=(dimension,))
    points = own_places(along) / cells * size
    mesh = dolfinx.mesh.create_mesh(comm, corners, element, points, stay if comm.size > 1 else None)
    exterior = _exterior(mesh)
    centres = dolfinx.mesh.compute_midpoints(mesh, dimension - 1, exterior)
    boundaries = {
        name: exterior[np.abs(centres[:, axis] - end) < size[axis] / cells[axis] / 4]
        for axis in range(dimension)
        for name, end in zip(SIDES[axis], (0, size[axis]), strict=True)
    }
    return NamedMesh(mesh, exterior, boundaries | {"all": exterior})

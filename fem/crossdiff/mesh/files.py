"""Reads a mesh file: its cells of the highest dimension, and its named groups."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from crossdiff import limits
from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError, located
from crossdiff.mesh import file_cells
from crossdiff.mesh.checks import check_cells, count_pieces
from crossdiff.mesh.formats.contents import Block, FileContents
from crossdiff.mesh.formats.gmsh import is_gmsh, read_gmsh
from crossdiff.mesh.formats.through_meshio import read_other
from crossdiff.mesh.formats.xdmf import read_xdmf
from crossdiff.mesh.mesh_data import MeshData, find_rows
from crossdiff.mesh.periodic_files import with_seams


def read_mesh(path: Path, periodic: Sequence[int] = ()) -> MeshData:
    with located(f"[domain] mesh, {path.name}"):
        return _convert(_read(path), periodic)


def _read(path: Path) -> FileContents:
    if not path.is_file():
        raise InputError(f"there is no such file in {path.parent}.")
    if path.stat().st_size > limits.DATA_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.DATA_FILE_BYTES:,} bytes.")
    with _refusing_damage():
        return _read_by_format(path)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    except (ValueError, IndexError, TypeError, OverflowError) as error:
        raise InputError(f"the file is damaged ({str(error)[:200]}). Export it again.") from None


def _read_by_format(path: Path) -> FileContents:
    if is_gmsh(path):
        return read_gmsh(path)
    match path.suffix.lower():  # other files do not wait for VTK or SciPy's rotations to load
        case ".vtk":
            from crossdiff.mesh.formats.vtk_files import read_legacy_vtk

            return read_legacy_vtk(path)
        case ".vtu" | ".pvtu" | ".vtp" | ".pvtp":
            from crossdiff.mesh.formats.vtk_files import read_vtk

            return read_vtk(path)
        case ".inp":
            from crossdiff.mesh.formats.abaqus import read_abaqus

            return read_abaqus(path)
        case ".xdmf" | ".xmf":
            return read_xdmf(path)
    return read_other(path)


def _convert(file: FileContents, periodic: Sequence[int]) -> MeshData:
    dimension = max((block.dimension for block in file.blocks), default=0)
    if dimension == 0:
        raise InputError("the file has no lines, faces or volumes.")
    if any(b.cells.min() < 0 or b.cells.max() >= len(file.points) for b in file.blocks):
        raise InputError("a cell refers to a point that the file does not have.")
    top = [block for block in file.blocks if block.dimension == dimension]
    joined, origins = file_cells.join(file.points, [(block.kind, block.cells) for block in top])
    numbers = np.concatenate([block.numbers for block in top])[origins]

    # Gmsh 2 writes a cell once for each group that it is in, and pieces share their ghost cells.
    _, first, same = np.unique(
        np.sort(joined.cells, axis=1), axis=0, return_index=True, return_inverse=True
    )
    kept = np.sort(first)
    place = np.searchsorted(kept, first)[same]
    used, cells = np.unique(joined.cells[kept], return_inverse=True)
    renumbered = np.full(len(joined.points), -1)
    renumbered[used] = np.arange(len(used))
    data = MeshData(
        _in_fewest_axes(joined.points[used], dimension),
        cells.reshape(len(kept), -1),
        joined.cell,
        joined.order,
    )
    check_cells(data, np.searchsorted(np.unique(numbers), numbers[kept]))

    for name, members in file.groups.items():
        if (inside := np.isin(numbers, np.concatenate(members))).any():
            data.regions[name] = np.unique(place[inside])
    sides = [block for block in file.blocks if block.dimension == dimension - 1]
    notes = [*file.warnings, *joined.warnings, *_add_boundaries(data, file, sides, renumbered)]
    if periodic:
        with _refusing_damage():
            links = file.read_links() if file.read_links else []
        data = with_seams(data, links, renumbered, periodic)
        notes += data.warnings
    elif file.read_links:
        notes.append(
            "the mesh's periodic links are not used: those sides are boundaries like any other. "
            "To join them, set periodic = true in [domain]."
        )
    if (pieces := count_pieces(data)) > 1:
        notes.append(
            f"the mesh is in {pieces} pieces that share no point; nothing passes between them."
        )
    return replace(data, warnings=tuple(dict.fromkeys(notes)))


def _add_boundaries(
    data: MeshData, file: FileContents, sides: list[Block], renumbered: Indices
) -> list[str]:
    """From the groups of `sides`, and from sets of points. Returns warnings."""
    facets, sharing = data.facets()
    strays = 0
    if sides:
        parts = [file_cells.facet_corners(block.kind, block.cells, data.cell) for block in sides]
        numbers = np.concatenate(
            [np.resize(b.numbers, len(part)) for b, part in zip(sides, parts, strict=True)]
        )
        # A triangle is no side of a hexahedron, and the padding makes it match none.
        width = facets.shape[1]
        corners = [np.pad(part, ((0, 0), (0, width - part.shape[1])), "edge") for part in parts]
        found = find_rows(renumbered[np.concatenate(corners)], facets)
        for name, members in file.groups.items():
            if (inside := np.isin(numbers, np.concatenate(members)) & (found >= 0)).any():
                data.boundaries[name] = facets[np.unique(found[inside])]
        strays = len(np.unique(numbers[found < 0]))
    for name, nodes in file.point_sets.items():
        if (on_set := np.isin(facets, renumbered[nodes]).all(axis=1) & (sharing == 1)).any():
            data.boundaries.setdefault(name, facets[on_set])
    if not strays:
        return []
    return [
        f"{strays} element(s) of dimension {sides[0].dimension} in the mesh file are no side of "
        f"any {data.cell}, and are left out of the domain and its boundaries."
    ]


def _in_fewest_axes(points: Array, dimension: int) -> Array:
    """Drop z, and then y, where the whole mesh has them zero."""
    if not np.isfinite(points).all():
        raise InputError("a point has a coordinate that is not a finite number.")
    if points.shape[1] < dimension:
        raise InputError(f"cells of dimension {dimension} have points of {points.shape[1]} axes.")
    flat = 1e-12 * np.ptp(points, axis=0).max()
    while points.shape[1] > dimension and np.abs(points[:, -1]).max() <= flat:
        points = points[:, :-1]
    return points

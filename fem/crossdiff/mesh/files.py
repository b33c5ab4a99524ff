"""Reads a mesh file through meshio: its cells of the highest dimension, and its named groups."""

import contextlib
import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from crossdiff import limits
from crossdiff.arrays import Indices
from crossdiff.errors import InputError, located
from crossdiff.mesh import file_cells
from crossdiff.mesh.checks import check_cells, count_pieces
from crossdiff.mesh.mesh_data import MeshData, find_rows

# By group name, then by number of the block of cells: the members within that block.
type Groups = dict[str, dict[int, Indices]]
# An array with more distinct values than this numbers the cells rather than grouping them.
_MOST_TAGS = 256


def read_mesh(path: Path) -> MeshData:
    with located(f"[domain] mesh, {path.name}"):
        return _convert(_read(path))


def _read(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"there is no such file in {path.parent}.")
    if path.stat().st_size > limits.DATA_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.DATA_FILE_BYTES:,} bytes.")
    said = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(said),
            contextlib.redirect_stderr(said),
            warnings.catch_warnings(action="ignore"),
        ):
            return meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio exits, or fails however the bytes make it
        cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
        cause = " ".join(cause.replace(str(path), path.name).split())[:200]
        raise InputError(
            f"meshio cannot read this file ({cause or type(error).__name__}). Export it again, "
            "for example as Gmsh .msh or legacy .vtk."
        ) from None


def _convert(mesh: Any) -> MeshData:
    dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
    if dimension == 0:
        raise InputError("the file has no lines, faces or volumes.")
    points = np.asarray(mesh.points, dtype=float)
    top = {i: block for i, block in enumerate(mesh.cells) if block.dim == dimension and len(block)}
    if any(np.min(b.data) < 0 or np.max(b.data) >= len(points) for b in top.values()):
        raise InputError("a cell refers to a point that the file does not have.")
    joined, origins = file_cells.join(points, [(b.type, b.data) for b in top.values()])

    # Gmsh 2 writes a cell once for each group that it is in.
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
    check_cells(data, origins[kept])

    starts = dict(zip(top, np.cumsum([0, *map(len, top.values())]), strict=False))
    facets, sharing = data.facets()
    for name, members in _groups(mesh).items():
        if inside := [starts[i] + index for i, index in members.items() if i in top]:
            data.regions[name] = np.unique(place[np.isin(origins, np.concatenate(inside))])
        sides = [
            file_cells.facet_corners(mesh.cells[i].type, mesh.cells[i].data[index], data.cell)
            for i, index in members.items()
            if mesh.cells[i].dim == dimension - 1
        ]
        if sides:
            found = find_rows(renumbered[np.concatenate(sides)], facets)
            data.boundaries[name] = facets[np.unique(found[found >= 0])]
    for name, nodes in mesh.point_sets.items():
        on_set = np.isin(facets, renumbered[np.asarray(nodes, dtype=int)]).all(axis=1)
        data.boundaries.setdefault(name, facets[on_set & (sharing == 1)])

    notes = joined.warnings
    if (pieces := count_pieces(data)) > 1:
        notes += (
            f"the mesh is in {pieces} pieces that share no point; nothing passes between them.",
        )
    boundaries = {name: found for name, found in data.boundaries.items() if len(found)}
    return MeshData(data.points, data.cells, data.cell, data.order, boundaries, data.regions, notes)


def _in_fewest_axes(points: Any, dimension: int) -> Any:
    """Drop z, and then y, where the whole mesh has them zero."""
    if not np.isfinite(points).all():
        raise InputError("a point has a coordinate that is not a finite number.")
    if points.shape[1] < dimension:
        raise InputError(f"cells of dimension {dimension} have points of {points.shape[1]} axes.")
    flat = 1e-12 * np.ptp(points, axis=0).max()
    while points.shape[1] > dimension and np.abs(points[:, -1]).max() <= flat:
        points = points[:, :-1]
    return points


def _groups(mesh: Any) -> Groups:
    """Named sets, and whole-number tags under their Gmsh name or else under their number."""
    groups: Groups = defaultdict(dict)
    for name, blocks in mesh.cell_sets.items():
        for i, members in enumerate(blocks if not name.startswith("gmsh:") else []):
            if members is not None and len(members):
                groups[name][i] = np.asarray(members, dtype=int)
    names = {
        (int(entry[0]), int(entry[1])): name
        for name, entry in mesh.field_data.items()
        if np.shape(entry) == (2,)
    }
    tags = {
        key: blocks
        for key, blocks in mesh.cell_data.items()
        if key != "gmsh:geometrical"
        and all(np.asarray(b).dtype.kind in "iu" and np.size(b) == len(b) for b in blocks)
    }
    for key, blocks in tags.items():
        for i, block in enumerate(blocks):
            values = np.ravel(block)
            if len(distinct := np.unique(values)) > _MOST_TAGS:
                continue
            for tag in distinct:
                plain = str(tag) if len(tags) == 1 or key == "gmsh:physical" else f"{key}_{tag}"
                named = names.get((tag, mesh.cells[i].dim)) if key == "gmsh:physical" else None
                group = groups[named or plain]
                group[i] = np.union1d(group.get(i, []), np.flatnonzero(values == tag)).astype(int)
    return groups

"""Turns a file's blocks of cells into cells of one kind, in Basix's node order."""

from collections.abc import Sequence

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.formats.contents import FAMILIES, family_of
from crossdiff.mesh.mesh_data import MeshData
from crossdiff.mesh.reference_cells import DIMENSIONS, VTK_CORNERS

_KINDS = {
    "line": "interval",
    "triangle": "triangle",
    "quad": "quadrilateral",
    "tetra": "tetrahedron",
    "hexahedron": "hexahedron",
}
# In VTK's order, the corners between which each further node of a second-order cell lies.
_BETWEEN = {
    "line": "01",
    "triangle": "01 12 20",
    "quad": "01 12 23 30 0123",
    "tetra": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
}
_SECOND_ORDER = ("line3", "triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27")
_FACES = {
    "tetra": "012 013 023 123",
    "pyramid": "0123 014 124 234 304",
    "wedge": "012 345 0143 1254 2035",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
}


def _lists(digits: str) -> list[list[int]]:
    return [list(map(int, word)) for word in digits.split()]


def _corners(kind: str, cells: Indices) -> tuple[str, Indices]:
    family = family_of(kind)
    return family, np.asarray(cells, dtype=np.int64)[:, : FAMILIES[family][1]]


def join(points: Array, blocks: Sequence[tuple[str, Indices]]) -> tuple[MeshData, Indices]:
    """The mesh, and for each of its cells the number of the file's cell that it comes from."""
    kinds = {kind for kind, _ in blocks}
    pieces = [_corners(*block) for block in blocks]
    families = {family for family, _ in pieces}
    family, count = pieces[0][0], sum(len(cells) for _, cells in pieces)
    if len(kinds) == 1 and kinds <= set(_SECOND_ORDER):
        cells: Indices = np.concatenate([cells for _, cells in blocks]).astype(np.int64)
        return _second_order(points, family, cells), np.arange(count)

    notes = () if kinds == families else ("the mesh's curved cells are taken as straight-sided.",)
    if len(families) == 1 and family in _KINDS:
        cells = np.concatenate([cells for _, cells in pieces])
        cells = cells[:, VTK_CORNERS.get(_KINDS[family], slice(None))]
        return MeshData(points, cells, _KINDS[family], warnings=notes), np.arange(count)
    simplices, origins, start = [], [], 0
    for family, cells in pieces:
        for parts, kept in _tetrahedra(family, cells) if family in _FACES else _triangles(cells):
            simplices.append(parts[kept])
            origins.append(start + np.flatnonzero(kept))
        start += len(cells)
    cell = "tetrahedron" if family in _FACES else "triangle"
    return MeshData(points, np.concatenate(simplices), cell, warnings=notes), np.concatenate(
        origins
    )


def facet_corners(kind: str, facets: Indices, cell: str) -> Indices:
    """The corners of the facets of `cell`s that make up the given facets of the file."""
    family, corners = _corners(kind, facets)
    if family == "quad" and cell == "tetrahedron":
        return np.concatenate([triangles for triangles, _ in _triangles(corners)])
    return corners


def _triangles(polygons: Indices) -> list[tuple[Indices, np.ndarray]]:
    """A fan from each polygon's lowest point, so that two cells split a shared face alike."""
    sides = polygons.shape[1]
    turned = np.take_along_axis(
        polygons, (polygons.argmin(axis=1)[:, None] + np.arange(sides)) % sides, axis=1
    )
    return [(turned[:, [0, k, k + 1]], np.ones(len(turned), bool)) for k in range(1, sides - 1)]


def _tetrahedra(family: str, cells: Indices) -> list[tuple[Indices, np.ndarray]]:
    """Cones from each cell's lowest point, and which of them stand on a face without it."""
    apex = cells.min(axis=1, keepdims=True)
    return [
        (np.hstack([apex, triangles]), (cells[:, face] != apex).all(axis=1))
        for face in _lists(_FACES[family])
        for triangles, _ in _triangles(cells[:, face])
    ]


def _second_order(points: Array, family: str, cells: Indices) -> MeshData:
    cell = _KINDS[family]
    spans = [{k} for k in range(FAMILIES[family][1])] + [set(s) for s in _lists(_BETWEEN[family])]
    # Serendipity cells lack the centres of faces and volumes; their own shape gives them.
    for size in (4, 8):
        absent = [span for span in spans[cells.shape[1] :] if len(span) == size]
        if not absent:
            continue
        corners = np.concatenate([cells[:, sorted(span)] for span in absent])
        middles = np.concatenate(
            [
                cells[:, [k for k, s in enumerate(spans) if len(s) == 2 and s < span]]
                for span in absent
            ]
        )
        centres = points[middles].sum(axis=1) * (2 / size) - points[corners].sum(axis=1) / 4
        _, first, numbers = np.unique(
            np.sort(corners, axis=1), axis=0, return_index=True, return_inverse=True
        )
        cells = np.hstack([cells, len(points) + numbers.reshape(len(absent), -1).T])
        points = np.vstack([points, centres[first]])
    to_vtk = VTK_CORNERS.get(cell, range(FAMILIES[family][1]))
    topology = basix.topology(basix.CellType[cell])[: DIMENSIONS[cell] + 1]
    wanted = [{to_vtk[k] for k in entity} for entities in topology for entity in entities]
    return MeshData(points, cells[:, [spans.index(s) for s in wanted if s in spans]], cell, order=2)

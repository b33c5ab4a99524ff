"""The VTK XML files of a time series: one .vtu a rank and frame, and the .pvd that lists them."""

import re
import shutil
import zlib
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.sampling import Patch
from crossdiff.mesh.reference_cells import DIMENSIONS, basis, lagrange, subcells
from crossdiff.results.layout import replacing, write_text

_CELL_TYPES = {
    "point": 1,
    "interval": 3,
    "triangle": 5,
    "quadrilateral": 9,
    "tetrahedron": 10,
    "hexahedron": 12,
}
_MIRRORED = {
    "interval": [1, 0],
    "triangle": [0, 2, 1],
    "quadrilateral": [0, 3, 2, 1],
    "tetrahedron": [0, 2, 1, 3],
    "hexahedron": [0, 3, 2, 1, 4, 7, 6, 5],
}
# The corners of a sphere are this nearly at one radius.
_ROUND = 1e-9
_OPEN = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="{}" version="1.0" '
    'byte_order="LittleEndian" header_type="UInt64" compressor="vtkZLibDataCompressor">\n'
)
_DATA = b'<AppendedData encoding="raw">\n_'
_CLOSE_SERIES = b"</Collection>\n</VTKFile>\n"


def _block(array: NDArray[np.generic], level: int) -> bytes:
    packed = zlib.compress(np.ascontiguousarray(array).data, level)
    return np.array([1, array.nbytes, array.nbytes, len(packed)], "<u8").tobytes() + packed


def _upright(patch: Patch, corners: NDArray[np.int32], centre: Array) -> NDArray[np.int32]:
    """A mesh may have cells of either orientation, but VTK gives one of them a negative volume.

    A surface in space has no such sign. It keeps its normals, but a sphere's are turned outwards.
    """
    missing = patch.points.shape[1] - DIMENSIONS[patch.cell]
    if patch.cell == "point" or not len(patch.cells) or missing > 1:
        return corners
    element = lagrange(patch.cell, patch.degree)
    slopes = basis(element, element.points.mean(axis=0, keepdims=True))[1:, 0]
    axes = slopes @ patch.points[patch.cells]
    if missing:
        vertices = patch.points[patch.cells[:, : DIMENSIONS[patch.cell] + 1]]
        radii = np.linalg.norm(vertices - centre[: vertices.shape[2]], axis=2)
        if np.ptp(radii) > _ROUND * radii.max():
            return corners
        axes = np.concatenate([(patch.centres() - centre[: axes.shape[2]])[:, None], axes], axis=1)
    inverted = np.linalg.det(axes) < 0
    corners[inverted] = corners[inverted][..., _MIRRORED[patch.cell]]
    return corners


class PieceWriter:
    """Writes one rank's part of each frame. High-order cells are split at their nodes.

    `centre` is that of a sphere.
    """

    def __init__(
        self, patch: Patch, species: Sequence[str], centre: Sequence[float] = (0, 0, 0)
    ) -> None:
        self.species, self.nodes = species, len(patch.points)
        pattern = subcells(patch.cell, patch.degree)
        corners = _upright(patch, patch.cells[:, pattern].astype("<i4"), np.array(centre))
        self.cells = len(patch.cells) * len(pattern)
        arrays = (
            np.pad(patch.points, ((0, 0), (0, 3 - patch.points.shape[1]))),
            corners,
            np.arange(1, self.cells + 1, dtype="<i4") * pattern.shape[1],
            np.full(self.cells, _CELL_TYPES[patch.cell], np.uint8),
        )
        self._mesh = [_block(array, 1) for array in arrays] if self.cells else []

    def write(self, path: Path, values: Array) -> None:
        # Solutions hardly compress, so they are stored as they are.
        blocks = [*(_block(column, 0) for column in values.T), *self._mesh]
        starts = iter(np.cumsum([0, *map(len, blocks)]))

        def array(kind: str, name: str, extra: str = "") -> str:
            where = f'format="appended" offset="{next(starts)}"'
            return f'<DataArray type="{kind}" Name="{escape(name)}"{extra} {where}/>\n'

        head = (
            f"{_OPEN.format('UnstructuredGrid')}<UnstructuredGrid>\n"
            f'<Piece NumberOfPoints="{self.nodes}" NumberOfCells="{self.cells}">\n'
            f'<PointData Scalars="{escape(self.species[0])}">\n'
            f"{''.join(array('Float64', name) for name in self.species)}</PointData>\n"
            f"<Points>\n{array('Float64', 'Points', ' NumberOfComponents="3"')}</Points>\n"
            f"<Cells>\n{array('Int32', 'connectivity')}{array('Int32', 'offsets')}"
            f"{array('UInt8', 'types')}</Cells>\n</Piece>\n</UnstructuredGrid>\n"
        )
        with replacing(path) as draft, draft.open("wb") as file:
            file.writelines([head.encode(), _DATA, *blocks, b"\n</AppendedData>\n</VTKFile>\n"])


def read_piece(path: Path, width: int) -> Array:
    """The (nodes, species) values of a piece that `PieceWriter` wrote."""
    data = path.read_bytes()
    position, columns = data.index(_DATA) + len(_DATA), []
    for _ in range(width):
        length = int(np.frombuffer(data, "<u8", 4, position)[3])
        start, position = position + 32, position + 32 + length
        columns.append(np.frombuffer(zlib.decompress(data[start:position]), "<f8"))
    return np.column_stack(columns)


def write_parallel_frame(path: Path, pieces: Iterable[str], species: Sequence[str]) -> None:
    arrays = "".join(f'<PDataArray type="Float64" Name="{escape(name)}"/>\n' for name in species)
    write_text(
        path,
        f'{_OPEN.format("PUnstructuredGrid")}<PUnstructuredGrid GhostLevel="0">\n'
        f'<PPointData Scalars="{escape(species[0])}">\n{arrays}</PPointData>\n'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>\n'
        f"{''.join(f'<Piece Source="{piece}"/>\n' for piece in pieces)}"
        "</PUnstructuredGrid>\n</VTKFile>\n",
    )


def _entry(time: float, file: str) -> str:
    return f'<DataSet timestep="{float(time)!r}" part="0" file="{file}"/>\n'


def write_series(path: Path, frames: Iterable[tuple[float, str]]) -> None:
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n<Collection>\n'
    write_text(path, head + "".join(_entry(*frame) for frame in frames) + _CLOSE_SERIES.decode())


def extend_series(path: Path, time: float, file: str) -> None:
    """List one more frame. A reader sees the old list or the new one, never a part."""
    with replacing(path) as draft:
        shutil.copyfile(path, draft)
        with draft.open("r+b") as series:
            series.seek(-len(_CLOSE_SERIES), 2)
            series.write(_entry(time, file).encode() + _CLOSE_SERIES)


def read_series(path: Path) -> list[tuple[float, str]]:
    found = re.findall(r'timestep="([^"]+)" part="0" file="([^"]+)"', path.read_text("utf-8"))
    return [(float(time), file) for time, file in found]

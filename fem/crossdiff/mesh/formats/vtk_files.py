"""VTK's own files, through VTK's own readers. meshio keeps one piece, and drops strips."""

import contextlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from vtkmodules import vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter

from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError
from crossdiff.mesh.formats.contents import FAMILIES, Block, FileContents

_XML_READERS = {
    ".vtu": vtkIOXML.vtkXMLUnstructuredGridReader,
    ".pvtu": vtkIOXML.vtkXMLPUnstructuredGridReader,
    ".vtp": vtkIOXML.vtkXMLPolyDataReader,
    ".pvtp": vtkIOXML.vtkXMLPPolyDataReader,
}
# VTK's cell types of each family: linear, quadratic, and Lagrange's of any order.
_TYPES = {
    "vertex": (1,),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 30, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27),
}
_EMPTY, _POLYGON, _WEDGE = 0, 7, 13
# Pixels and voxels number their corners like binary digits, and meshio turns a wedge over.
_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], _WEDGE: [0, 2, 1, 3, 5, 4]}
# Chains of cells, each of which starts one point after the last.
_CHAINS = {2: "vertex", 4: "line", 6: "triangle"}
# Points of two pieces are one if they are nearer than this share of the mesh's size.
_SAME_POINT = 1e-11


def read_vtk(path: Path) -> FileContents:
    if not (pieces := list(_pieces(path))):
        return FileContents(np.empty((0, 3)))
    whole = vtkAppendFilter()
    for piece in pieces:
        whole.AddInputData(piece)
    with _complaints_refused(path):
        whole.Update()
    grid = whole.GetOutput()
    points = np.array(vtk_to_numpy(grid.GetPoints().GetData()), dtype=float)
    owners = np.repeat(range(len(pieces)), [piece.GetNumberOfPoints() for piece in pieces])
    contents = FileContents(points, list(_blocks(grid, _joined(points, owners))))
    data = grid.GetCellData()
    arrays = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
    tags = {array.GetName(): vtk_to_numpy(array) for array in arrays if array is not None}
    contents.add_tags(tags, np.arange(grid.GetNumberOfCells()))
    if np.any(tags.get("CellEntityIds", 0) < 0):
        contents.warnings.append(
            "some elements have a negative tag, as Gmsh writes in a .vtk file those that are "
            "reversed in their group, or in none. Its .msh files keep the groups whole."
        )
    return contents


@contextlib.contextmanager
def _complaints_refused(path: Path) -> Iterator[None]:
    """VTK prints its errors, and goes on with what it has."""
    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(said := vtkStringOutputWindow())
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    if text := said.GetOutput():
        raise _refusal(text, path)


def _refusal(complaints: str | bytes, path: Path) -> InputError:
    text = complaints if isinstance(complaints, str) else complaints.decode(errors="replace")
    first = text.strip().split("\n\n")[0].replace(str(path), path.name)
    cause = " ".join(re.sub(r"^.*, line \d+\n|\w+ \(0x\w+\): ", "", first).split())[:200]
    return InputError(f"VTK cannot read this file ({cause}). Export it again.")


def read_legacy_vtk(path: Path) -> FileContents:
    with tempfile.TemporaryDirectory() as folder:
        program, rewritten = Path(__file__).with_name("legacy_vtk.py"), Path(folder, "mesh.vtu")
        done = subprocess.run(
            [sys.executable, "-P", program, path, rewritten],
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if done.returncode or done.stdout:
            raise _refusal(done.stdout or "it is damaged, or cut short", path)
        return read_vtk(rewritten)


def _pieces(path: Path) -> Iterator[Any]:
    reader = _XML_READERS[path.suffix.lower()]()
    reader.SetFileName(str(path))
    with _complaints_refused(path):
        reader.UpdateInformation()
    count = reader.GetNumberOfPieces()
    for index in range(count):
        with _complaints_refused(path):
            reader.UpdatePiece(index, count, 0)
        output = reader.GetOutputDataObject(0)
        if output is not None and output.GetNumberOfPoints():
            piece = output.NewInstance()
            piece.DeepCopy(output)
            yield piece


def _joined(points: Array, owners: Indices) -> Indices:
    """For each point, the first at its place in any other piece. A slit within a piece stays."""
    if owners[-1] == 0 or not np.isfinite(points).all():
        return np.arange(len(points))
    near = _SAME_POINT * np.abs(points).max()
    pairs = KDTree(points).query_pairs(near, output_type="ndarray")
    pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(points),) * 2)
    labels = connected_components(links, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def _blocks(grid: Any, renumbered: Indices) -> Iterator[Block]:
    if not grid.GetNumberOfCells():
        return
    starts = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    if ((nodes < 0) | (nodes >= len(renumbered))).any():
        raise InputError("a cell refers to a point that the file does not have.")
    types = np.fromiter(map(grid.GetCellType, range(grid.GetNumberOfCells())), int)
    shapes = np.column_stack([types, np.diff(starts)])
    for code, size in np.unique(shapes[types != _EMPTY], axis=0).tolist():
        numbers = np.flatnonzero((shapes == (code, size)).all(axis=1))
        cells = renumbered[nodes[starts[numbers, None] + np.arange(size)]]
        if code in _CHAINS:
            yield from _links(_CHAINS[code], cells, numbers)
        else:
            yield Block(_kind(code, size), cells[:, _ORDERS.get(code, slice(None))], numbers)


def _kind(code: int, size: int) -> str:
    family = next((family for family, codes in _TYPES.items() if code in codes), None)
    if code == _POLYGON:
        family = {3: "triangle", 4: "quad"}.get(size)
    if family is None or size < FAMILIES[family][1]:
        from pyvista import CellType

        name = next((kind.name.lower() for kind in CellType if kind == code), "unknown")
        raise InputError(
            f"cells of VTK's type {code} ({name}) with {size} points are not supported. "
            "ParaView's filter Tetrahedralize splits them."
        )
    return family if size == FAMILIES[family][1] else f"{family}{size}"


def _links(family: str, chains: Indices, numbers: Indices) -> Iterator[Block]:
    width = FAMILIES[family][1]
    for start in range(chains.shape[1] - width + 1):
        cells = chains[:, start : start + width]
        if family == "triangle" and start % 2:
            cells = cells[:, [1, 0, 2]]
        # A strip turns a corner by naming a point twice.
        real = (np.diff(np.sort(cells), axis=1) > 0).all(axis=1)
        if real.any():
            yield Block(family, cells[real], numbers[real])

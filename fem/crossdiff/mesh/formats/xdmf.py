"""XDMF as FEniCS writes it: a mesh, then grids of tags or of values on the same points.

meshio reads a file of one grid, so it is given the grids one at a time.
"""

import copy
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from crossdiff.errors import InputError
from crossdiff.mesh.formats.contents import FileContents
from crossdiff.mesh.formats.through_meshio import add_mesh, read_with_meshio

# XDMF ignores the case of a type's name, and meshio does not.
_SPELLINGS = {"polyline": "Polyline", "polyvertex": "Polyvertex"}


def read_xdmf(path: Path) -> FileContents:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"this is not well-formed XML ({error}).") from None
    grids = list(_grids(root.findall("Domain/Grid")))
    if not grids or (geometry := grids[0].find("Geometry")) is None:
        raise InputError("the file has no grid with points and cells.")
    meshes = [_read_grid(path, grid, geometry) for grid in grids]
    contents = FileContents(np.asarray(meshes[0][0].points, dtype=float))
    for grid, (mesh, notes) in zip(grids, meshes, strict=True):
        if not np.array_equal(mesh.points, contents.points, equal_nan=True):
            raise InputError(
                f"the grids {grids[0].get('Name')!r} and {grid.get('Name')!r} have different "
                "points. Write one mesh to a file."
            )
        add_mesh(contents, mesh)
        contents.warnings += notes
    return contents


def _grids(grids: list[Element]) -> Iterator[Element]:
    """Those with cells of their own. Of a series in time, the first stands for all."""
    for grid in grids:
        if grid.find("Topology") is not None:
            yield grid
        inner = grid.findall("Grid")
        yield from _grids(inner[:1] if grid.get("CollectionType") == "Temporal" else inner)


def _read_grid(path: Path, grid: Element, geometry: Element) -> tuple[Any, list[str]]:
    if (own := grid.find("Geometry[DataItem]")) is not None:
        geometry = own
    tags = [array for array in grid.findall("Attribute") if array.get("Center") == "Cell"]
    root = Element("Xdmf", Version="3.0")
    alone = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    names = [note for note in grid.findall("Information") if (note.text or "").strip()]
    alone.extend(map(copy.deepcopy, [geometry, *grid.findall("Topology"), *tags, *names]))
    if not {"Type", "GeometryType"} & set(alone[0].attrib):
        alone[0].set("GeometryType", "XYZ")
    for key in {"Type", "TopologyType"} & set(alone[1].attrib):
        alone[1].set(key, _SPELLINGS.get(alone[1].attrib[key].lower(), alone[1].attrib[key]))
    with tempfile.TemporaryDirectory() as folder:
        for number, item in enumerate(alone.iter("DataItem")):
            if item.get("Format") in ("HDF", "Binary"):
                _link_data(item, path.parent, Path(folder, str(number)))
        ElementTree.ElementTree(root).write(single := Path(folder, path.name))
        return read_with_meshio(single, "xdmf")


def _link_data(item: Element, home: Path, link: Path) -> None:
    """Makes `item` find the file beside the original, through a link beside the copy."""
    text = (item.text or "").strip()
    name, colon, inside = text.rpartition(":") if item.get("Format") == "HDF" else (text, "", "")
    if not (home / name).is_file():
        raise InputError(f"its data are in {name!r}, which is not in {home}.")
    link.symlink_to((home / name).resolve())
    item.text = f"{link}{colon}{inside}"

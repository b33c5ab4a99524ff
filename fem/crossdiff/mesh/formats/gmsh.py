"""Gmsh's .msh files, with every member of every physical group.

meshio keeps one group of each entity and one dimension of each name, so format 4 is read here.
Format 2 repeats a cell for each of its groups, and needs only its names read.
"""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError
from crossdiff.mesh.formats.contents import FAMILIES, FileContents, FileLink, family_of, rows_of
from crossdiff.mesh.formats.through_meshio import read_with_meshio

# By dimension and tag.
type Names = dict[tuple[int, int], str]
type Physicals = dict[tuple[int, int], Indices]
# The dimension, the entries of the map, and rows of a node's label and that of its source.
type RawLink = tuple[int, Array, Indices]

_HEADER = re.compile(rb"^(?:\xef\xbb\xbf)?\$MeshFormat\s+(\d+)\.?(\d*) +([01]) +(\d+)\s*?\n", re.M)
# Gmsh's nodes in VTK's order, where the two differ and more than the corners are used.
_HEXAHEDRON = [*range(9), 11, 13, 9, 16, 18, 19, 17, 10, 12, 14, 15, 22, 23, 21, 24, 20, 25, 26]
_TO_VTK = {
    "tetra10": [*range(8), 9, 8],
    "hexahedron20": _HEXAHEDRON[:20],
    "hexahedron27": _HEXAHEDRON,
}


def is_gmsh(path: Path) -> bool:
    """Ansys uses the same suffix, and Gmsh has others."""
    with path.open("rb") as file:
        return file.read(64).lstrip(b"\xef\xbb\xbf \r\n").startswith((b"$MeshFormat", b"$Comments"))


def read_gmsh(path: Path) -> FileContents:
    data = path.read_bytes()
    if not (header := _HEADER.search(data)):
        raise InputError("the $MeshFormat section is damaged.")
    version, names = (int(header[1]), int(header[2] or 0)), _names(data)
    if version[0] == 2:
        contents = _read_format_2(path, names)
    elif version in ((4, 0), (4, 1)):
        contents = _Format4(data, header, version == (4, 0)).read(names)
    else:
        raise InputError(f"Gmsh's format {version[0]}.{version[1]} is not read. Save it as 4.1.")
    if empty := [name for name in dict.fromkeys(names.values()) if name not in contents.groups]:
        cause = " With Mesh.SaveAll, format 2 drops the groups: use 4.1." * (version[0] == 2)
        contents.warnings.append(f"the mesh has no element in {', '.join(empty[:9])}.{cause}")
    if re.search(rb"\n\$Periodic *\r?\n(?!\s*0\s|\0{4})", data):
        contents.read_links = partial(_links, data, header, version)
    return contents


def _links(data: bytes, header: re.Match[bytes], version: tuple[int, int]) -> list[FileLink]:
    if version[0] == 2:
        labels, links = _labels_of_format_2(data, header[3] == b"1"), _links_in_text(data)
    else:
        file = _Format4(data, header, version == (4, 0))
        in_text = file.is_old and not file.is_binary
        labels, links = file.nodes()[0], _links_in_text(data) if in_text else file.links()
    # A link may list nodes of entities that are in no physical group, and were not saved.
    return [
        FileLink(
            dimension,
            affine.reshape(4, 4) if len(affine) == 16 else None,
            rows_of(pairs[np.isin(pairs, labels).all(axis=1), ::-1], labels, "node"),
        )
        for dimension, affine, pairs in links
    ]


def _labels_of_format_2(data: bytes, is_binary: bool) -> Indices:
    """Which meshio does not keep."""
    if not (start := re.search(rb"\$Nodes\s+(\d+) *\r?\n", data)):
        raise InputError("the $Nodes section is missing, or cut short.")
    section = memoryview(data)[start.end() : data.index(b"$EndNodes", start.end())]
    labels, _ = _Numbers("Nodes", section, is_binary, 8).table(
        int(start[1]), ("int", 1), ("float", 3)
    )
    return np.asarray(labels[:, 0])


def _links_in_text(data: bytes) -> Iterator[RawLink]:
    """Before format 4.1. Format 2 has this text in a binary file too."""
    section = data[data.rindex(b"\n$Periodic") + 10 : data.rindex(b"$EndPeriodic")]
    numbers = _Numbers("Periodic", memoryview(section.replace(b"Affine", b"-1")), False, 8)
    return _links_in(numbers, is_old=True)


def _links_in(numbers: "_Numbers", is_old: bool) -> Iterator[RawLink]:
    label = "int" if is_old else "size"
    for _ in range(numbers.one(label)):
        dimension, count = int(numbers.take("int", 3)[0]), numbers.one("size")
        affine = numbers.take("float", 16 * (count < 0) if is_old else count)
        if count < 0 or not is_old:
            count = numbers.one("size")
        with np.errstate(invalid="ignore"):  # in format 4.0, Gmsh gives points random labels
            (pairs,) = numbers.table(count, (label, 2))
        yield dimension, affine, pairs


def _names(data: bytes) -> Names:
    section = re.search(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames", data, re.S)
    lines = re.findall(rb'^ *(\d) +(-?\d+) +"?(.*?)"?\s*$', section[1] if section else b"", re.M)
    return {
        (int(d), abs(int(tag))): name.decode(errors="replace") for d, tag, name in lines if name
    }


def _read_format_2(path: Path, names: Names) -> FileContents:
    mesh, notes = read_with_meshio(path, "gmsh")
    # The tags that meshio cannot process are those of partitions, which mean nothing here.
    notes = [note for note in notes if "tag data" not in note]
    contents = FileContents(np.asarray(mesh.points, dtype=float), warnings=notes)
    for index, block in enumerate(mesh.cells):
        numbers = contents.add_cells(block.type, block.data)
        if "gmsh:physical" in mesh.cell_data:
            tags = np.abs(mesh.cell_data["gmsh:physical"][index])
            for tag in np.unique(tags):
                contents.add_group(names.get((block.dim, tag), str(tag)), numbers[tags == tag])
    return contents


class _Numbers:
    """The numbers of a section, in turn. A text has them all as floats, which hold tags exactly."""

    def __init__(self, name: str, data: memoryview, is_binary: bool, size: int) -> None:
        self.name, self.is_binary, self._place = name, is_binary, 0
        self._data: Any = data if is_binary else np.fromstring(bytes(data), sep=" ")
        self._types = {"int": "<i4", "size": f"<i{size}", "float": "<f8"}

    def table(self, rows: int, *columns: tuple[str, int]) -> list[Any]:
        """Rows that hold, in turn, so many numbers of each kind."""
        record = np.dtype(
            [("", self._types[kind] if self.is_binary else float, (n,)) for kind, n in columns]
        )
        if not 0 <= rows * record.itemsize <= self._data.nbytes - self._place:
            raise InputError(f"the ${self.name} section is damaged, or cut short.")
        found = np.frombuffer(self._data, record, rows, self._place)
        self._place += found.nbytes
        return [
            found[f"f{k}"].astype(float if kind == "float" else np.int64)
            for k, (kind, _) in enumerate(columns)
        ]

    def take(self, kind: str, count: int) -> Any:
        return self.table(count, (kind, 1))[0][:, 0]

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> Indices:
        return np.asarray(self.take("int", self.one("size")))


class _Format4:
    """Format 4.1, as the reference manual of Gmsh describes it, and the older 4.0."""

    def __init__(self, data: bytes, header: re.Match[bytes], is_old: bool) -> None:
        self.data, self.is_old = data, is_old
        self.is_binary, self.size = header[3] == b"1", int(header[4])
        if self.is_binary and data[header.end() : header.end() + 4] != b"\1\0\0\0":
            raise InputError("this binary file is big-endian or damaged. Save it as text.")

    def read(self, names: Names) -> FileContents:
        physicals = self._entities("Entities") | self._entities("PartitionedEntities")
        labels, points = self.nodes()
        contents, blocks = FileContents(points), list(self._elements())
        every = np.concatenate([np.empty(0, int), *(nodes.ravel() for *_, nodes in blocks)])
        ends = np.cumsum([nodes.size for *_, nodes in blocks], dtype=int)
        rows = np.split(rows_of(every, labels, "node"), ends)
        for (entity, kind, nodes), cells in zip(blocks, rows, strict=False):
            ordered = cells.reshape(nodes.shape)[:, _TO_VTK.get(kind, slice(None))]
            numbers = contents.add_cells(kind, ordered)
            # The sign of a tag is the orientation of this member within the group.
            for tag in np.abs(physicals.get(entity, ())):
                contents.add_group(names.get((entity[0], tag), str(tag)), numbers)
        return contents

    def _section(self, name: str) -> _Numbers:
        start = re.search(rb"\n\$%b *\r?\n" % name.encode(), self.data)
        end = self.data.find(f"$End{name}".encode(), start.end()) if start else -1
        if not start or end < 0:
            raise InputError(f"the ${name} section is missing, or cut short.")
        if re.compile(rb"\n\$%b *\r?\n" % name.encode()).search(self.data, end):
            raise InputError(f"there are several ${name} sections. Save the mesh again from Gmsh.")
        return _Numbers(name, memoryview(self.data)[start.end() : end], self.is_binary, self.size)

    def _entity(self, numbers: _Numbers) -> tuple[int, int]:
        first, second = numbers.take("int", 2).tolist()
        return (second, first) if self.is_old else (first, second)

    def _entities(self, section: str) -> Physicals:
        if f"\n${section}".encode() not in self.data:
            return {}
        numbers, physicals = self._section(section), {}
        if is_partitioned := section != "Entities":
            numbers.one("size")
            numbers.table(numbers.one("size"), ("int", 2))  # ghost entities
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                tag, parent = numbers.one("int"), dimension
                if is_partitioned:
                    parent = int(numbers.take("int", 2)[0])
                    numbers.counted()
                numbers.take("float", 6 if dimension or self.is_old else 3)
                tags = numbers.counted()
                if dimension:
                    numbers.counted()
                if parent == dimension:  # a cut between partitions bears the tags of what it cuts
                    physicals[dimension, tag] = tags
        return physicals

    def links(self) -> Iterator[RawLink]:
        return _links_in(self._section("Periodic"), self.is_old)

    def nodes(self) -> tuple[Indices, Array]:
        numbers = self._section("Nodes")
        labels, points = [np.empty(0, int)], [np.empty((0, 3))]
        for _ in range(numbers.take("size", 2 if self.is_old else 4)[0]):
            dimension = self._entity(numbers)[0]
            axes, count = 3 + dimension * bool(numbers.one("int")), numbers.one("size")
            if self.is_old:
                tags, places = numbers.table(count, ("int", 1), ("float", axes))
            else:
                tags, (places,) = numbers.take("size", count), numbers.table(count, ("float", axes))
            labels.append(tags.ravel())
            points.append(places[:, :3])
        return np.concatenate(labels), np.concatenate(points)

    def _elements(self) -> Iterator[tuple[tuple[int, int], str, Indices]]:
        numbers = self._section("Elements")
        for _ in range(numbers.take("size", 2 if self.is_old else 4)[0]):
            entity, code, count = self._entity(numbers), numbers.one("int"), numbers.one("size")
            if not (kind := meshio.gmsh.gmsh_to_meshio_type.get(code)):
                raise InputError(f"Gmsh's element type {code} is not supported. Use order 1 or 2.")
            family = family_of(kind)
            nodes = int(kind.removeprefix(family) or FAMILIES[family][1])
            (rows,) = numbers.table(count, ("int" if self.is_old else "size", 1 + nodes))
            yield entity, kind, rows[:, 1:]

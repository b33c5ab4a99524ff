"""What a mesh file holds, whatever its format."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError

# By family of cells: the dimension, and the number of corners.
FAMILIES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
# An array with more distinct values than this numbers the cells rather than grouping them.
_MOST_TAGS = 256


def family_of(kind: str) -> str:
    if (family := re.sub(r"\d+$", "", kind)) not in FAMILIES:
        raise InputError(f"cells of the type {kind!r} are not supported.")
    return family


@dataclass(frozen=True)
class Block:
    """Cells of one kind, as meshio names it and orders its nodes. `numbers` count the file's
    elements; the triangles of one strip share theirs."""

    kind: str
    cells: Indices
    numbers: Indices

    @property
    def dimension(self) -> int:
        return FAMILIES[family_of(self.kind)][0]


@dataclass(frozen=True)
class FileLink:
    """Joins two entities of a dimension. `affine` is 4 by 4, and maps each first point to its pair."""

    dimension: int
    affine: Array | None
    pairs: Indices


@dataclass
class FileContents:
    """`groups` hold numbers of elements, of any dimension, and `point_sets` rows of `points`."""

    points: Array
    blocks: list[Block] = field(default_factory=list)
    groups: dict[str, list[Indices]] = field(default_factory=dict)
    point_sets: dict[str, Indices] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    count: int = 0
    read_links: Callable[[], list[FileLink]] | None = None
    """None if the file has no periodic links. A fault in them matters only if they are used."""

    def add_cells(self, kind: str, cells: ArrayLike) -> Indices:
        """Returns their numbers."""
        rows = np.asarray(cells, dtype=np.int64)
        numbers = self.count + np.arange(len(rows))
        if len(rows):
            self.blocks.append(Block(kind, rows, numbers))
        self.count += len(rows)
        return numbers

    def add_group(self, name: str, numbers: Indices) -> None:
        self.groups.setdefault(name, []).append(numbers)

    def add_tags(self, arrays: Mapping[str, ArrayLike], numbers: Indices) -> None:
        """Whole-number arrays over these elements give groups: TAG, or of several ARRAY_TAG."""
        tags = {
            key: np.ravel(values)
            for key, values in arrays.items()
            if key != "gmsh:geometrical"
            and np.asarray(values).dtype.kind in "iu"
            and np.size(values) == len(numbers)
        }
        for key, values in tags.items():
            is_physical = key == "gmsh:physical"  # as meshio converts a Gmsh file
            if len(distinct := np.unique(values)) <= _MOST_TAGS or is_physical:
                for tag in distinct:
                    name = str(tag) if len(tags) == 1 or is_physical else f"{key}_{tag}"
                    self.add_group(name, numbers[values == tag])


def rows_of(labels: Indices, among: Indices, what: str) -> Indices:
    """Where each of a file's own `labels`, which may have gaps and any order, is in `among`."""
    order = np.argsort(among, kind="stable")
    ordered = among[order]
    if (twice := ordered[1:][np.diff(ordered) == 0]).size:
        raise InputError(f"{what} {twice[0]} is defined twice.")
    if (missing := labels[~np.isin(labels, among)]).size:
        raise InputError(f"{what} {missing[0]} is used, but the file does not have it.")
    return order[np.searchsorted(ordered, labels)]

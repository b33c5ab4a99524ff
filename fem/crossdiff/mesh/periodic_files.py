"""Finds the sides of a mesh file that are joined: by its links, or as opposite faces that match."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from crossdiff.arrays import Array, Indices
from crossdiff.errors import InputError
from crossdiff.mesh.formats.contents import FileLink
from crossdiff.mesh.mesh_data import MeshData, find_rows
from crossdiff.mesh.reference_cells import DIMENSIONS
from crossdiff.mesh.seams import Link, side_names, translation

# Two points are at one place if they are nearer than this share of the shortest edge.
_SAME_PLACE = 1e-3
# A link's matrix keeps lengths to this accuracy, even if it was typed with six digits.
_RIGID = 1e-5


@dataclass(frozen=True)
class _Sides:
    """The corners of the facets that a link joins, row by row."""

    link: Link
    near: Indices
    far: Indices


class _Outline:
    """The facets on the outside of a mesh."""

    def __init__(self, data: MeshData) -> None:
        facets, sharing = data.facets()
        self.points, self.facets = data.points, facets[sharing == 1]
        if not len(self.facets):
            raise InputError("the mesh is closed, and has no sides that `periodic` could join.")
        self.close = _SAME_PLACE * data.edge_lengths().min()
        self._centres = KDTree(self.points[self.facets].mean(axis=1))

    def images(self, link: Link, facets: Indices) -> Indices:
        """The number of the facet onto which the link maps each of these, or -1."""
        moved = link(self.points[facets])
        found = self._centres.query(moved.mean(axis=1))[1]
        gaps = np.linalg.norm(moved[:, :, None] - self.points[self.facets[found]][:, None], axis=3)
        is_other = find_rows(facets, self.facets) != found
        return np.where((gaps.min(axis=2).max(axis=1) <= self.close) & is_other, found, -1)

    def at_ends(self, axis: int, facets: Indices) -> list[Indices]:
        """Those in the lowest plane along the axis, and those in the highest."""
        x = self.points[:, axis]
        return [
            facets[np.abs(x[facets] - end).max(axis=1) <= self.close] for end in (x.min(), x.max())
        ]

    def are_alike(self, first: Link, second: Link) -> bool:
        corners = self.points[self.facets[:, 0]]
        return bool(np.abs(first(corners) - second(corners)).max() <= self.close)

    def place(self, facet: Indices) -> str:
        return ", ".join(f"{x:.6g}" for x in self.points[facet].mean(axis=0))


def with_seams(
    data: MeshData, links: Sequence[FileLink], renumbered: Indices, axes: Sequence[int]
) -> MeshData:
    """All three `axes` take every link. Fewer take the translations that stay within them.

    `renumbered` gives each point of the file its number in `data`, or -1.
    """
    outline, count = _Outline(data), data.points.shape[1]
    found = list(_linked_sides(outline, links, renumbered, DIMENSIONS[data.cell]))
    if len(axes) == 3:
        wanted = [
            a for a in range(count) if not found and np.ptp(data.points[:, a]) > outline.close
        ]
    elif max(axes) >= count:
        raise InputError(f"the mesh has no axis {'xyz'[max(axes)]} along which to be periodic.")
    else:
        found = [
            each
            for each in found
            if each.link.is_translation
            and np.abs(np.delete(each.link.shift, axes)).sum() <= outline.close
        ]
        wanted = [a for a in axes if all(abs(s.link.shift[a]) <= outline.close for s in found)]
    found += [_opposite_faces(outline, axis) for axis in wanted]
    groups = {
        name: facets
        for number, each in enumerate(found)
        for name, facets in zip(side_names(number), (each.near, each.far), strict=True)
    }
    return replace(
        data,
        boundaries=data.boundaries | groups,
        links=tuple(each.link for each in found),
        warnings=(*data.warnings, *_left_open(outline, found, [a for a in axes if a < count])),
    )


def _left_open(outline: _Outline, found: Sequence[_Sides], axes: Sequence[int]) -> list[str]:
    """Gmsh leaves out the link of a side that it does not save."""
    joined = np.vstack([side for each in found for side in (each.near, each.far)])
    rest = outline.facets[find_rows(outline.facets, joined) < 0]
    suspects = [rest[outline.images(each.link, rest) >= 0] for each in found if len(rest)]
    for axis in axes:
        if all(s.link.is_translation and abs(s.link.shift[axis]) <= outline.close for s in found):
            near, far = outline.at_ends(axis, rest)
            suspects += [near] * bool(len(far))
    return [
        f"the mesh has no periodic link at ({outline.place(facets[0])}), so that side is a "
        "boundary. If it should wrap, put both sides in physical groups, or Gmsh may not save "
        "their link. If not, name the axes that wrap in [domain] periodic."
        for facets in suspects
        if len(facets)
    ][:1]


def _opposite_faces(outline: _Outline, axis: int) -> _Sides:
    x = outline.points[:, axis]
    link = translation(axis, np.ptp(x), outline.points.shape[1])
    near, far = outline.at_ends(axis, outline.facets)
    if not 0 < len(near) == len(far) or (outline.images(link, near) < 0).any():
        name = "xyz"[axis]
        raise InputError(
            f"it cannot be periodic in {name}: the file has no such link, and its faces at {name} = "
            f"{x.min():.6g} and {name} = {x.max():.6g} do not have matching cells. Mesh it with "
            "Gmsh's Periodic Curve or Periodic Surface, or name only the axes that wrap."
        )
    return _Sides(link, near, outline.facets[outline.images(link, near)])


def _linked_sides(
    outline: _Outline, links: Sequence[FileLink], renumbered: Indices, dimension: int
) -> Iterator[_Sides]:
    """One for each distinct map. The rim of a side may be listed in the links of its edges only."""
    facets, is_linked = outline.facets, np.zeros(len(outline.points) + 1, bool)
    for each in links:
        is_linked[renumbered[each.pairs]] = True
    candidates = facets[is_linked[facets].all(axis=1)]
    found: list[tuple[Link, list[Indices]]] = []
    for each in (each for each in links if each.dimension == dimension - 1):
        pairs = renumbered[each.pairs]
        if not len(pairs := pairs[(pairs >= 0).all(axis=1)]):
            continue
        link, near = _map_of(outline, each.affine, pairs)
        is_listed = np.isin(candidates, near)
        touching = is_listed.any(axis=1)
        images = outline.images(link, own := candidates[touching])
        if (lone := own[(images < 0) & is_listed[touching].all(axis=1)]).size:
            raise InputError(
                f"a periodic link finds no matching side of a cell for that at "
                f"({outline.place(lone[0])}). Mesh it again, with one kind of cell."
            )
        rows = np.hstack([own, facets[images]])[images >= 0]
        if same := [parts for other, parts in found if outline.are_alike(link, other)]:
            same[0].append(rows)
        elif len(rows):
            found.append((link, [rows]))
    for link, parts in found:
        yield _Sides(link, *np.hsplit(np.unique(np.vstack(parts), axis=0), 2))


def _map_of(outline: _Outline, affine: Array | None, pairs: Indices) -> tuple[Link, Indices]:
    """The link, and the points that it starts from. A translation points up its main axis."""
    near, far = outline.points[pairs.T]
    count, shift = near.shape[1], (far - near).mean(axis=0)
    stated = None if affine is None else Link(affine[:count, :count], affine[:count, 3])
    if stated and not stated.is_translation and np.abs(stated(near) - far).max() <= outline.close:
        if np.abs(stated.turn @ stated.turn.T - np.eye(count)).max() > _RIGID:
            raise InputError(
                "a periodic link stretches a side. It may only move, turn or mirror it."
            )
        return stated, pairs[:, 0]
    if np.abs(far - near - shift).max() > outline.close:
        raise InputError(
            f"the periodic link at ({outline.place(pairs[:1, 0])}) is no translation, and the file "
            "gives no map that fits its nodes. Save the mesh again from Gmsh, as format 4.1."
        )
    is_reversed = int(shift[np.abs(shift).round(9).argmax()] < 0)
    shift = np.where(np.abs(shift) > 1e-9 * np.abs(shift).max(), (-1) ** is_reversed * shift, 0)
    return Link(np.eye(count), shift), pairs[:, is_reversed]

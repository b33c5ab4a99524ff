"""A solution as the page draws it: segments or triangles, and the values at their corners."""

import base64
from typing import Any

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.sampling import Patch
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import DIMENSIONS, basis, lagrange, subcells

# By dimension, about so many pieces are drawn; but no more than the next number between two nodes.
_PIECES, _BETWEEN_NODES = {1: 1500, 2: 16_000}, 3
_MOST_PARTS, _LEVELS = 12, 65_535


def packed(values: Any, kind: str) -> str:
    """For a typed array of JavaScript."""
    return base64.b64encode(np.ascontiguousarray(values, f"<{kind}").tobytes()).decode()


def levels(values: Array, low: Any, high: Any) -> str:
    """As shares of their range, which keeps a faint pattern on a large mean."""
    shares = (values - low) / np.where(high > low, high - low, 1)
    return packed(np.rint(_LEVELS * np.clip(shares, 0, 1)), "u2")


class Drawing:
    """Each cell is divided, so that its polynomial shows. Of a volume, the outer faces are drawn.

    `cut` keeps the cells of a volume that lie below this share of its height.
    """

    def __init__(self, space: Space, cut: float = 1.0) -> None:
        self.space, self.cut, patch = space, cut, space.patch()
        shape, sides = _visible(patch, cut)
        dimension, count = DIMENSIONS[shape], sum(len(cells) for cells, _ in sides)
        parts = round((_PIECES[dimension] / count) ** (1 / dimension))
        parts = int(np.clip(parts, 1, min(_BETWEEN_NODES * patch.degree, _MOST_PARTS)))
        lattice, pieces = lagrange(shape, parts, True).points, subcells(shape, parts)
        if pieces.shape[1] == 4:
            pieces = np.vstack([pieces[:, [0, 1, 2]], pieces[:, [0, 2, 3]]])
        element = lagrange(patch.cell, patch.degree)
        self._sides = [
            (
                patch.cells[cells],
                basis(element, corners[0] + lattice @ (corners[1:] - corners[0]))[0].T,
            )
            for cells, corners in sides
        ]
        points = np.column_stack([self._at_corners(x) for x in patch.points.T])
        pieces = (len(lattice) * np.arange(count)[:, None, None] + pieces).reshape(
            -1, dimension + 1
        )
        self._order: Any = (
            np.argsort(points[:, 0], kind="stable") if space.axes == 1 else slice(None)
        )
        self.points, self.pieces = points[self._order], pieces

    def _at_corners(self, column: Array) -> Array:
        return np.concatenate([(column[nodes] @ weights).ravel() for nodes, weights in self._sides])

    def values(self, nodal: Array) -> Array:
        """(fields, corners)"""
        return np.array([self._at_corners(u)[self._order] for u in self.space.on_patch(nodal).T])

    def message(self) -> dict[str, Any]:
        """Points are shares of the bounding box, which each frame gives, as it may grow."""
        space = self.space
        low, high = space.bounds[:, : space.axes]
        return {
            "axes": space.axes,
            "dimension": space.dimension,
            "points": packed((self.points - low) / np.where(high > low, high - low, 1), "f4"),
            "pieces": packed(self.pieces, "u4"),
            "corners": self.pieces.shape[1],
        }


def _visible(patch: Patch, cut: float) -> tuple[str, list[tuple[Indices, Array]]]:
    """The shape of the cells or faces, and sets of cells with the reference corners that span one."""
    linear, dimension = lagrange(patch.cell, 1), DIMENSIONS[patch.cell]
    corners = linear.points
    if dimension < 3:
        return patch.cell, [(np.arange(len(patch.cells)), corners[: dimension + 1])]
    heights, ends = patch.centres()[:, 2], patch.points[:, 2]
    kept = np.flatnonzero(
        heights <= max(ends.min() + cut * np.ptp(ends), heights.min() + 1e-9 * np.ptp(ends))
    )
    faces = [sorted(face) for face in linear.entity_closure_dofs[2]]
    vertices = np.sort(patch.cells[kept][:, faces], axis=2).reshape(-1, len(faces[0]))
    _, which, counts = np.unique(vertices, axis=0, return_inverse=True, return_counts=True)
    is_outer = (counts[which] == 1).reshape(len(kept), len(faces))
    sides = [
        (kept[outer], corners[face[:3]]) for face, outer in zip(faces, is_outer.T, strict=True)
    ]
    return "triangle" if len(faces[0]) == 3 else "quadrilateral", sides

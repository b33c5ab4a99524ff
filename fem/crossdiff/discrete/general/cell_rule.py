"""A mesh's quadrature rule: the basis at its points, and the maps of the cells there."""

from dataclasses import dataclass
from functools import cache, reduce

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS, basis, lagrange, volume_factor
from crossdiff.remembering import remembered

# A cell is affine if its map's derivative varies by less than this share.
_AFFINE = 1e-12


@dataclass(frozen=True, eq=False)
class Rule:
    """That of `Space.quadrature`. `order` lists the element's nodes as the `tables` want them."""

    points: Array
    order: Indices
    side: int
    """The nodes along each axis of a tensor cell, and 0 for a simplex."""
    tables: dict[str, Array]


@cache
def gauss_rule(cell: str, degree: int) -> Rule:
    element = lagrange(cell, degree)
    if cell not in TENSOR_CELLS:
        points, weights = basix.make_quadrature(basix.CellType[cell], 2 * degree)
        tables = {"BASIS": basis(element, points), "WEIGHTS": weights}
        return Rule(points, np.arange(element.dim), 0, tables)
    line, count = lagrange("interval", degree), DIMENSIONS[cell]
    places, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree)
    values, slopes = basis(line, places)[..., np.argsort(line.points[:, 0])]
    slopes = slopes @ np.linalg.inv(values)
    tables = {"TO_POINTS": values, "TO_NODES": values.T, "SLOPES": slopes, "SLOPES_BACK": slopes.T}
    tables["WEIGHTS"] = reduce(np.kron, [weights] * count)
    grid = np.meshgrid(*[places[:, 0]] * count, indexing="ij")[::-1]  # x runs fastest
    points = np.stack(grid, axis=-1).reshape(-1, count)
    return Rule(points, np.lexsort(element.points.round(12).T), degree + 1, tables)


def _cell_maps(space: Space, points: Array) -> tuple[Array, Array]:
    """The basis of the geometry at reference points, and the places of each cell's own nodes."""
    element = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
    geometry = space.mesh.geometry
    return basis(element, points), geometry.x[geometry.dofmaps[0]]


def point_places(space: Space, rule: Rule) -> Array:
    """(cells, points, 3): x, y and z."""
    table, nodes = _cell_maps(space, rule.points)
    return np.asarray(table[0] @ nodes)


@remembered
def metrics(space: Space, rule: Rule) -> Array:
    """(cells, points, entries): the volume factor, and then ∂X_r/∂x_k of the reference coordinates X.

    One point stands for all if every cell is affine.
    """
    table, nodes = _cell_maps(space, rule.points[:1] if space.grid else rule.points)
    nodes = (nodes - nodes[:, :1])[..., : space.axes]
    frames = np.einsum("rqn,cnk->cqrk", table[1:], nodes, optimize=True)
    if np.all(
        np.ptp(frames, axis=1).max(axis=(1, 2)) <= _AFFINE * np.abs(frames).max(axis=(1, 2, 3))
    ):
        frames = frames[:, :1]
    if space.dimension == space.axes:
        inverse = np.linalg.inv(frames).swapaxes(2, 3)
    else:
        inverse = np.linalg.solve(frames @ frames.swapaxes(2, 3), frames)
    entries = inverse.reshape(*frames.shape[:2], space.dimension * space.axes)
    return np.concatenate([volume_factor(frames)[..., None], entries], axis=2)

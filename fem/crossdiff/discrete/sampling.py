"""Evaluates a stored finite-element field at any points. Starts no MPI."""

from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS, basis, lagrange

# A point nearer to a cell than this fraction of its radius is in it.
INSIDE = 1e-8
_CHUNK = 20_000
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Patch:
    """The cells that one rank held. Nodes are in Basix's order and carry the geometry too."""

    cell: str
    degree: int
    points: Array
    cells: Indices

    def centres(self) -> Array:
        return np.asarray(self.points[self.cells].mean(axis=1))


@dataclass(frozen=True)
class Location:
    """For each point: the nearest cell, the place in it, and the gap to it in cell radii."""

    cells: Indices
    reference: Array
    gaps: Array


def locate(patch: Patch, points: Array) -> Location:
    from scipy.spatial import KDTree  # only sampling pays for loading this

    count, dimension = len(points), DIMENSIONS[patch.cell]
    found = Location(np.zeros(count, int), np.zeros((count, dimension)), np.full(count, np.inf))
    if not len(patch.cells):
        return found
    centres = patch.centres()
    radii = np.linalg.norm(patch.points[patch.cells] - centres[:, None], axis=2).max(axis=1)
    tree, waiting, tried = KDTree(centres), np.arange(count), 0
    while waiting.size and tried < len(centres):
        ranks = range(tried + 1, min(4 * tried + 1, tried + 256, len(centres)) + 1)
        distances, nearest = tree.query(points[waiting], list(ranks))
        for distance, cells in zip(distances.T, nearest.T, strict=True):
            # A cell can better the gap so far only if its bounding ball does.
            reach = radii[cells] * (1.1 + np.minimum(found.gaps[waiting], 0.5))
            (worth,) = np.nonzero((distance <= reach) & (found.gaps[waiting] > INSIDE))
            for chunk in np.split(worth, range(_CHUNK, worth.size, _CHUNK)) if worth.size else []:
                which, cell = waiting[chunk], cells[chunk]
                reference, gap = _pull_back(patch, cell, points[which])
                better = gap / radii[cell] < found.gaps[which]
                found.cells[which[better]] = cell[better]
                found.reference[which[better]] = reference[better]
                found.gaps[which[better]] = (gap / radii[cell])[better]
        in_reach = distances[:, -1] <= 1.6 * radii.max()
        waiting, tried = waiting[(found.gaps[waiting] > INSIDE) & in_reach], ranks[-1]
    return found


def _pull_back(patch: Patch, cells: Indices, points: Array) -> tuple[Array, Array]:
    """The reference points that map nearest to `points`, and the distance that is left."""
    element, nodes = lagrange(patch.cell, patch.degree), patch.points[patch.cells[cells]]
    reference = np.tile(element.points.mean(axis=0), (len(cells), 1))
    for _ in range(_NEWTON_STEPS):
        mapped = np.einsum("dpn,pnx->pdx", basis(element, reference), nodes)
        slopes, miss = mapped[:, 1:], points - mapped[:, 0]
        step = np.linalg.solve(slopes @ slopes.swapaxes(1, 2), slopes @ miss[..., None])[..., 0]
        moved = np.clip(reference + step, -0.25, 1.25)
        change, reference = np.abs(moved - reference).max(), moved
        if change < 1e-13:
            break
    reference = np.clip(reference, 0, 1)
    if patch.cell not in TENSOR_CELLS:
        reference /= np.maximum(reference.sum(axis=1, keepdims=True), 1)
    image = np.einsum("pn,pnx->px", basis(element, reference)[0], nodes)
    return reference, np.linalg.norm(points - image, axis=1)


def evaluate(patch: Patch, values: Array, cells: Indices, reference: Array) -> Array:
    """The field with nodal `values` (nodes, species) at places within cells."""
    element, result = lagrange(patch.cell, patch.degree), np.empty((len(cells), values.shape[1]))
    for start in range(0, len(cells), _CHUNK):
        part = slice(start, start + _CHUNK)
        weights = element.tabulate(0, reference[part])[0, :, :, 0]
        result[part] = np.einsum("pn,pns->ps", weights, values[patch.cells[cells[part]]])
    return result

"""The eigenvectors V of K V = M V Λ on a line of equal cells, as a product of cheap factors.

An eigenvector is a wave cos(θc) over the cell number c, times a shape within the cell. So
V = fold · waves · shapes. `fold` takes sums and differences of mirror nodes, in the cell and in the
line; `waves` has one dense block for each kind of sum; `shapes` mixes the at most p entries of one
θ. At degree p the blocks need 2p times fewer operations than V itself.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.reference_cells import basis, lagrange

_ZERO = 1e-9


@dataclass(frozen=True)
class Line:
    """Nodes are one apart on average. Held ends leave zero rows and columns in the factors."""

    nodes: Array
    spectrum: Array
    fold: Array
    waves: tuple[Array, ...]
    shapes: Array

    def vectors(self) -> Array:
        return _times_blocks(self.fold, self.waves) @ self.shapes


def _times_blocks(matrix: Array, blocks: tuple[Array, ...]) -> Array:
    parts = np.split(matrix, np.cumsum([len(block) for block in blocks]), axis=1)
    return np.hstack([*map(np.matmul, parts, blocks), parts[-1]])


def line_nodes(cells: int, degree: int) -> Array:
    within = np.sort(lagrange("interval", degree).points[:, 0])[:-1]
    return np.append(np.add.outer(np.arange(cells), within), cells) * degree


def line_matrices(cells: int, degree: int, lumped: bool) -> tuple[Array, Array, Array]:
    """The nodes, K and M."""
    element = lagrange("interval", degree)
    rule = basix.QuadratureType.gll if lumped else basix.QuadratureType.default
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree - lumped, rule)
    order = np.argsort(element.points[:, 0])
    values, slopes = basis(element, points)[:, :, order]
    count = cells * degree + 1
    stiffness, mass = np.zeros((2, count, count))
    for cell in range(cells):
        span = slice(cell * degree, (cell + 1) * degree + 1)
        stiffness[span, span] += slopes.T * weights @ slopes / degree
        mass[span, span] += values.T * weights @ values * degree
    return line_nodes(cells, degree), stiffness, mass


def eigenpairs(stiffness: Array, mass: Array) -> tuple[Array, Array]:
    """Λ and V with Vᵀ M V = I. SciPy would do it, but takes longer to load than a small run."""
    root = np.linalg.inv(np.linalg.cholesky(mass))
    spectrum, rotation = np.linalg.eigh(root @ stiffness @ root.T)
    return spectrum, root.T @ rotation


def _wave_blocks(
    cells: int, degree: int, held: tuple[bool, bool]
) -> Iterator[tuple[Array, Array, Indices]]:
    """For each kind of sum: its columns of `fold`, its block of `waves`, and their wave numbers."""
    unlike = held[0] != held[1]
    numbers, identity = np.arange(cells + 1 - unlike), np.eye(cells * degree + 1)
    angles, phase = (numbers + unlike / 2) * np.pi / cells, held[0] * np.pi / 2
    middles = np.outer(np.arange(cells) + 0.5, angles) - phase
    kinds = [(identity[:, ::degree], np.cos(np.outer(np.arange(cells + 1), angles) - phase))]
    for j in range(1, degree // 2 + 1):
        near, far = identity[:, j::degree], identity[:, degree - j :: degree]
        kinds += [(near + far, np.cos(middles))] + [(near - far, np.sin(middles))] * (
            2 * j < degree
        )
    for sums, waves in kinds:
        # With like ends, the waves are in turn even and odd about the middle of the line.
        for sign in (0,) if unlike else (1, -1):
            alike = np.abs(waves - sign * waves[::-1]).max(axis=0) < _ZERO if sign else True
            chosen = alike & (np.abs(waves).max(axis=0) > _ZERO)
            mirrored = np.clip(np.eye(len(waves)) + sign * np.eye(len(waves))[::-1], -1, 1)
            rows = np.abs(waves[:, chosen]).max(axis=1, initial=0) > _ZERO
            rows[(len(waves) + 1) // 2 if sign else len(waves) :] = False
            if rows.any():
                yield sums @ mirrored[:, rows], waves[np.ix_(rows, chosen)], numbers[chosen]


@functools.lru_cache(maxsize=3)
def line(cells: int, degree: int, lumped: bool, held: tuple[bool, bool]) -> Line:
    nodes, stiffness, mass = line_matrices(cells, degree, lumped)
    columns, waves, labels = zip(*_wave_blocks(cells, degree, held), strict=True)
    numbers = np.concatenate(labels)
    fold = np.pad(np.hstack(columns), ((0, 0), (0, len(nodes) - len(numbers))))
    spanning = _times_blocks(fold, waves)
    images = stiffness @ spanning, mass @ spanning
    spectrum, shapes = np.ones(len(nodes)), np.zeros_like(mass)
    for number in set(numbers):
        (own,) = np.nonzero(numbers == number)
        small = (spanning[:, own].T @ image[:, own] for image in images)
        spectrum[own], shapes[np.ix_(own, own)] = eigenpairs(*small)
    return Line(nodes, np.maximum(spectrum, 0), fold, waves, shapes)

"""The eigenvectors V of K V = M V Λ on a line of equal cells, as a product of cheap factors.

An eigenvector is a wave cos(θc) over the cell number c, times a shape within the cell. So
V = fold · waves · shapes. `fold` takes sums and differences of mirror nodes, in the cell and in the
line; `waves` has one dense block for each kind of sum; `shapes` mixes the at most p entries of one
θ. At degree p the blocks need 2p times fewer operations than V itself. On unequal cells, V is
one dense block.

A ring has the Fourier modes: the even waves of the line with free ends, which are its cosines, and
those of the line with held ends, which are its sines.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import basix
import numpy as np

from crossdiff.arrays import Array, Indices
from crossdiff.mesh.graded_lines import is_equal
from crossdiff.mesh.reference_cells import basis, lagrange

_ZERO = 1e-9


@dataclass(frozen=True)
class Line:
    """Nodes are one apart on average. Held ends leave zero rows and columns in the factors."""

    spectrum: Array
    fold: Array
    waves: tuple[Array, ...]
    shapes: Array

    def vectors(self) -> Array:
        return _times_blocks(self.fold, self.waves) @ self.shapes


def _times_blocks(matrix: Array, blocks: tuple[Array, ...]) -> Array:
    parts = np.split(matrix, np.cumsum([len(block) for block in blocks]), axis=1)
    return np.hstack([*map(np.matmul, parts, blocks), parts[-1]])


def relative_widths(vertices: Array) -> tuple[float, ...]:
    """Of the cells, over their mean."""
    widths = np.diff(vertices)
    return (1.0,) * len(widths) if is_equal(vertices) else tuple(widths / widths.mean())


def line_matrices(widths: Sequence[float], degree: int, lumped: bool) -> tuple[Array, Array]:
    """K and M."""
    element = lagrange("interval", degree)
    rule = basix.QuadratureType.gll if lumped else basix.QuadratureType.default
    points, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree - lumped, rule)
    order = np.argsort(element.points[:, 0])
    values, slopes = basis(element, points)[:, :, order]
    count = len(widths) * degree + 1
    stiffness, mass = np.zeros((2, count, count))
    for cell, width in enumerate(widths):
        span = slice(cell * degree, (cell + 1) * degree + 1)
        stiffness[span, span] += slopes.T * weights @ slopes / (degree * width)
        mass[span, span] += values.T * weights @ values * (degree * width)
    return stiffness, mass


def on_ring(matrix: Array) -> Array:
    """K or M of the line whose last node is its first."""
    joined = matrix.copy()
    joined[0] += joined[-1]
    joined[:, 0] += joined[:, -1]
    return joined[:-1, :-1]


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


def _ring_blocks(cells: int, degree: int) -> Iterator[tuple[Array, Array, Indices]]:
    """The sines get the odd wave numbers, which a ring does not use."""
    for is_sine in (False, True):
        for columns, waves, numbers in _wave_blocks(cells, degree, (is_sine, is_sine)):
            if numbers[0] % 2 == 0:
                yield columns[:-1], waves, numbers + is_sine


@functools.lru_cache(maxsize=3)
def line(
    widths: tuple[float, ...], degree: int, lumped: bool, held: tuple[bool, bool] | None
) -> Line:
    """A ring has no ends: `held` is None."""
    cells, (stiffness, mass) = len(widths), line_matrices(widths, degree, lumped)
    if held is None:
        stiffness, mass = on_ring(stiffness), on_ring(mass)
    if len(set(widths)) > 1:
        return _dense_line(stiffness, mass, held or (False, False))
    blocks = _wave_blocks(cells, degree, held) if held else _ring_blocks(cells, degree)
    columns, waves, labels = zip(*blocks, strict=True)
    numbers = np.concatenate(labels)
    fold = np.pad(np.hstack(columns), ((0, 0), (0, len(mass) - len(numbers))))
    spanning = _times_blocks(fold, waves)
    images = stiffness @ spanning, mass @ spanning
    spectrum, shapes = np.ones(len(mass)), np.zeros_like(mass)
    for number in set(numbers):
        (own,) = np.nonzero(numbers == number)
        small = (spanning[:, own].T @ image[:, own] for image in images)
        spectrum[own], shapes[np.ix_(own, own)] = eigenpairs(*small)
    return Line(np.maximum(spectrum, 0), fold, waves, shapes)


def _dense_line(stiffness: Array, mass: Array, held: tuple[bool, bool]) -> Line:
    free, identity = slice(held[0], len(mass) - held[1]), np.eye(len(mass))
    values, vectors = eigenpairs(stiffness[free, free], mass[free, free])
    spectrum = np.pad(np.maximum(values, 0), (0, sum(held)), constant_values=1)
    fold = np.pad(identity[:, free], ((0, 0), (0, sum(held))))
    return Line(spectrum, fold, (vectors,), identity * (np.arange(len(mass)) < len(values)))

"""Writes the meshes of this folder, as Gmsh 2.2 text: python meshes/make_meshes.py [FOLDER]."""

import sys
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay

type Array = NDArray[np.float64]
type Cells = NDArray[np.int64]
# By group name: the kind of its cells, and their points.
type Groups = dict[str, tuple[str, Cells]]

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2}


def write(path: Path, points: Array, groups: Groups) -> None:
    tags = [np.full(len(cells), tag) for tag, (_, cells) in enumerate(groups.values(), 1)]
    names = {
        name: [tag, DIMENSIONS[kind]] for tag, (name, (kind, _)) in enumerate(groups.items(), 1)
    }
    mesh = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
        list(groups.values()),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    meshio.gmsh.write(path, mesh, "2.2", binary=False, float_fmt=".12g")


def segments(chain: Cells) -> tuple[str, Cells]:
    return "line", np.column_stack([chain[:-1], chain[1:]])


def interval(length: float, cells: int) -> tuple[Array, Groups]:
    ends = {"left": ("vertex", np.array([[0]])), "right": ("vertex", np.array([[cells]]))}
    return np.linspace(0, length, cells + 1)[:, None], ends | {
        "habitat": segments(np.arange(cells + 1))
    }


def square(length: float, cells: int) -> tuple[Array, Groups]:
    line = np.linspace(0, length, cells + 1)
    grid = np.arange(line.size**2).reshape(line.size, line.size)
    quads = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=-1)
    sides = {"left": grid[:, 0], "right": grid[:, -1], "bottom": grid[0], "top": grid[-1]}
    groups = {name: segments(side) for name, side in sides.items()}
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    return points, groups | {"habitat": ("quad", quads.reshape(-1, 4))}


def outline(centre: complex, radius: float, ripples: dict[int, complex], spacing: float) -> Array:
    """Evenly spaced points on the curve r = radius (1 + Σ Re(a_k e^{ikθ}))."""
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 2001))
    curve = centre + radius * turn * (1 + sum((a * turn**k).real for k, a in ripples.items()))
    arc = np.append(0, np.cumsum(np.abs(np.diff(curve))))
    even = np.interp(np.linspace(0, arc[-1], round(arc[-1] / spacing), endpoint=False), arc, curve)
    return np.column_stack([even.real, even.imag])


def inside(points: Array, polygon: Array) -> NDArray[np.bool_]:
    rays = (polygon @ [1, 1j])[None] - (points @ [1, 1j])[:, None]
    return np.abs(np.angle(np.roll(rays, -1, axis=1) * rays.conj()).sum(axis=1)) > np.pi


def lake(spacing: float = 2.0) -> tuple[Array, Groups]:
    """A shore, an island, and a round refuge that the triangles' edges follow."""
    shore = outline(0, 32, {2: 0.2, 3: 0.09j, 5: 0.05}, spacing)
    island = outline(9 + 2j, 7, {2: 0.18j, 3: 0.1}, spacing)
    refuge = outline(-20, 8, {}, spacing)
    fixed = np.vstack([shore, island, refuge])
    i, j = np.mgrid[-40:41, -40:41].reshape(2, -1)
    free = spacing * np.column_stack([i + j % 2 / 2, j * np.sqrt(3) / 2])
    clear = np.linalg.norm(free[:, None] - fixed, axis=2).min(axis=1) > 0.7 * spacing
    points = np.vstack([fixed, free[clear & inside(free, shore) & ~inside(free, island)]])
    for sweep in range(9):
        triangles = Delaunay(points).simplices
        centres = points[triangles].mean(axis=1)
        water = inside(centres, shore) & ~inside(centres, island)
        triangles, centres = triangles[water], centres[water]
        if sweep < 8:  # move each free point to the middle of its triangles
            total = np.zeros_like(points)
            np.add.at(total, triangles, centres[:, None])
            points[len(fixed) :] = (total / np.bincount(triangles.ravel())[:, None])[len(fixed) :]
    sheltered = inside(centres, refuge)
    return points, {
        "shore": segments(np.arange(len(shore) + 1) % len(shore)),
        "island": segments(len(shore) + np.arange(len(island) + 1) % len(island)),
        "water": ("triangle", triangles[~sheltered]),
        "refuge": ("triangle", triangles[sheltered]),
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    write(folder / "interval-pi.msh", *interval(np.pi, 64))
    write(folder / "interval-30.msh", *interval(30, 64))
    write(folder / "square-16pi.msh", *square(16 * np.pi, 32))
    write(folder / "square-32pi.msh", *square(32 * np.pi, 32))
    write(folder / "lake.msh", *lake())

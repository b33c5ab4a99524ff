"""Writes the periodic meshes of this folder with Gmsh, which the tests do not need."""

import contextlib
from pathlib import Path

import gmsh
import numpy as np

occ, mesh = gmsh.model.occ, gmsh.model.mesh


def shift(x=0, y=0, z=0):
    return [1, 0, 0, x, 0, 1, 0, y, 0, 0, 1, z, 0, 0, 0, 1]


def polygon(corners):
    gmsh.clear()
    points = [occ.addPoint(x, y, 0) for x, y in corners]
    lines = [occ.addLine(a, b) for a, b in zip(points, np.roll(points, -1), strict=True)]
    occ.addPlaneSurface([occ.addCurveLoop(lines)])
    occ.synchronize()


def write(name, dimension, size, order=1, version=4.1, binary=0):
    for key, value in {"MshFileVersion": version, "Binary": binary, "MeshSizeMax": size}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    mesh.clear()
    mesh.setSize(gmsh.model.getEntities(0), size)
    mesh.generate(dimension)
    mesh.setOrder(order)
    gmsh.write(f"{name}.msh")


if __name__ == "__main__":
    gmsh.initialize()
    with contextlib.chdir(Path(__file__).parent):
        polygon([(0, 0), (2, 0), (2, 1), (0, 1)])
        mesh.setPeriodic(1, [2], [4], shift(2))
        mesh.setPeriodic(1, [1], [3], shift(0, -1))
        gmsh.model.addPhysicalGroup(2, [1], name="sheet")
        gmsh.model.addPhysicalGroup(1, [4], name="left")
        gmsh.model.addPhysicalGroup(1, [1, 3], name="walls")
        write("link-lost", 2, 0.5, version=2.2)  # as the right side is in no group
        gmsh.model.addPhysicalGroup(1, [2], name="right")
        write("torus", 2, 0.3)
        write("torus-binary", 2, 0.3, order=2, binary=1)
        write("torus-4.0", 2, 0.3, version=4.0)
        write("torus-2", 2, 0.3, order=2, version=2.2)
        write("torus-2-binary", 2, 0.3, version=2.2, binary=1)

        corners = np.array([(np.cos(a), np.sin(a)) for a in np.arange(6) * np.pi / 3])
        polygon(corners)
        for side in range(3):
            mesh.setPeriodic(1, [side + 1], [side + 4], shift(*corners[side] + corners[side + 1]))
        gmsh.model.addPhysicalGroup(2, [1])
        write("hexagon", 2, 0.4, binary=1)

        gmsh.clear()  # a quarter of the unit disk, whose radii are joined by a turn
        centre, east, north = (occ.addPoint(x, y, 0) for x, y in [(0, 0), (1, 0), (0, 1)])
        sides = occ.addLine(centre, east), occ.addCircleArc(east, centre, north)
        occ.addPlaneSurface([occ.addCurveLoop([*sides, occ.addLine(north, centre)])])
        occ.synchronize()
        mesh.setPeriodic(1, [3], [1], [0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        gmsh.model.addPhysicalGroup(2, [1])
        write("quadrant", 2, 0.25, order=2, binary=1)

        gmsh.clear()
        occ.addBox(0, 0, 0, 1, 1, 1)
        occ.synchronize()
        for axis in range(3):
            mesh.setPeriodic(2, [2 * axis + 2], [2 * axis + 1], shift(*np.eye(3)[axis]))
        gmsh.model.addPhysicalGroup(3, [1])
        write("cube", 3, 0.5, binary=1)
    gmsh.finalize()

"""Writes the files of this folder with Gmsh, which the tests do not need: pip install gmsh.

Two unit squares side by side, or the cubes on them. "wall" names both the whole domain and three
sides of the left square (the floor of both cubes), some of them reversed. The groups 7 and 9 have
no name and share the right square or cube; 8 is the first member of the boundary "wall".
"""

from pathlib import Path

import gmsh

FOLDER = Path(__file__).parent
DEFAULTS = {"MshFileVersion": 4.1, "Binary": 0, "SaveAll": 0, "SaveParametric": 0}


def build(dimension=2, order=1, recombined=(), size=1.0):
    gmsh.clear()
    model, geo = gmsh.model, gmsh.model.geo
    for x, y in [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 1)]:
        geo.addPoint(x, y, 0, size)
    for ends in [(1, 2), (2, 3), (3, 4), (4, 1), (2, 5), (5, 6), (6, 3)]:
        geo.mesh.setTransfiniteCurve(geo.addLine(*ends), round(1 / size) + 1)
    for loop in ([1, 2, 3, 4], [5, 6, 7, -2]):
        geo.mesh.setTransfiniteSurface(geo.addPlaneSurface([geo.addCurveLoop(loop)]))
    for surface in recombined:
        geo.mesh.setRecombine(2, surface)
    if dimension == 3:
        geo.extrude([(2, 1), (2, 2)], 0, 0, 1, [1], recombine=bool(recombined))
    geo.synchronize()
    model.addPhysicalGroup(dimension - 1, [1, -3, -4] if dimension == 2 else [1, -2], 1, "wall")
    model.addPhysicalGroup(dimension - 1, [1], 8)
    model.addPhysicalGroup(dimension, [1, 2], 1, "wall")
    model.addPhysicalGroup(dimension, [2], 7)
    model.addPhysicalGroup(dimension, [2], 9)
    model.mesh.generate(dimension)
    model.mesh.setOrder(order)


def write(name, **options):
    for key, value in (DEFAULTS | options).items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)


if __name__ == "__main__":
    import contextlib

    gmsh.initialize()
    with contextlib.chdir(FOLDER):
        build(size=0.5)
        write("text.msh")
        write("binary-all.msh", Binary=1, SaveAll=1, SaveParametric=1)
        write("text-all.msh", SaveAll=1)
        write("format-4.0.msh", MshFileVersion=4.0)
        write("format-2.msh", MshFileVersion=2.2)
        write("format-2-all.msh", MshFileVersion=2.2, SaveAll=1)
        write("squares.vtk")
        gmsh.model.mesh.partition(3)
        write("partitioned.msh", Binary=1)
        build(order=2)
        write("squares.inp")
        build(3, 2)
        write("tetra10.msh", Binary=1)
        build(3, 2, recombined=(1, 2))
        write("hexahedron27.msh", Binary=1)
        build(3, recombined=(2,))
        write("wedges.msh")
        write("wedges.mesh")  # Gmsh leaves the wedges out of this format
        build()
        shift = [1, 0, 0, 2, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1]
        gmsh.model.mesh.setPeriodic(1, [6], [4], shift)
        gmsh.model.mesh.generate(2)
        write("periodic.msh")
    gmsh.finalize()

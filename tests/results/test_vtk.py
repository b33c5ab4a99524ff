"""The frames as VTK sees them."""

import numpy as np
import pytest
import pyvista

from crossdiff.discrete.sampling import Patch
from crossdiff.mesh.reference_cells import DIMENSIONS, TENSOR_CELLS, lagrange
from crossdiff.results.vtk import PieceWriter
from helpers import ROOT
from models import HEAT


def signed_sizes(grid):
    """VTK signs volumes itself. In the plane, a cell's sign is that of its normal along z."""
    cells = [grid.get_cell(index) for index in range(grid.n_cells)]
    if cells[0].dimension == 3:
        return grid.compute_cell_sizes()["Volume"]
    if cells[0].dimension == 1:
        return np.array([cell.points[1, 0] - cell.points[0, 0] for cell in cells])
    normals = [np.cross(*(cell.points[1:3] - cell.points[0]))[2] for cell in cells]
    return grid.compute_cell_sizes()["Area"] * np.sign(normals)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cell", [cell for cell in DIMENSIONS if cell != "point"])
def test_a_cell_and_its_mirror_image_are_both_written_upright(tmp_path, cell, degree):
    nodes, dimension = lagrange(cell, degree).points, DIMENSIONS[cell]
    points = np.vstack([nodes, nodes * [-1, 1, 1][:dimension]])
    patch = Patch(cell, degree, points, np.arange(len(points)).reshape(2, -1))
    PieceWriter(patch, ["u"]).write(tmp_path / "a.vtu", points[:, :1])
    found = signed_sizes(pyvista.read("a.vtu"))
    measure = 1 if cell in TENSOR_CELLS else {2: 1 / 2, 3: 1 / 6}[dimension]
    assert found.min() > 0 and found.sum() == pytest.approx(2 * measure)


def test_vtk_integrates_a_mesh_of_wedges_to_its_volume(run):
    result = run(HEAT, domain={"mesh": str(ROOT / "tests/data/gmsh/wedges.msh")})
    integrals = pyvista.read(result.solution)[0].integrate_data()
    assert (integrals["Volume"][0], integrals["u"][0]) == pytest.approx((2, 6))


def test_the_normals_of_a_sphere_point_outwards(run):
    result = run(HEAT, domain={"shape": "sphere", "radius": 1, "cells": 2, "degree": 2})
    grid = pyvista.read(result.solution)[0]
    assert (np.linalg.det(grid.points[grid.cells_dict[pyvista.CellType.TRIANGLE]]) > 0).all()

"""Mesh files: their cells, groups and faults."""

import csv
import itertools

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import crossdiff
from crossdiff import InputError
from crossdiff.mesh.checks import count_pieces
from crossdiff.mesh.mesh_data import MeshData
from helpers import ROOT, SHARED, cli, needs_shared, refusal, scattered
from models import HEAT

SOURCES = SHARED / "meshes/SOURCES.tsv"
PUBLIC = (
    list(csv.DictReader(SOURCES.read_text().splitlines(), delimiter="\t"))
    if SOURCES.exists()
    else []
)


def public_mesh(name, **more):
    return {"mesh": str(SHARED / "meshes" / name), **more}


@needs_shared
@pytest.mark.parametrize("row", PUBLIC, ids=lambda row: row["file"])
def test_every_public_mesh_runs_with_its_measure(run, row):
    curved = row["quirks"].partition("curved value ")[2][:12]
    result = run(HEAT, domain=public_mesh(row["file"]))
    assert result.measure == pytest.approx(float(curved or row["total_measure"]), rel=1e-9)
    assert np.ptp(result.series["u_total"]) < 1e-11 * result.series["u_total"][0]


@needs_shared
@pytest.mark.parametrize("refine", [0, 1])
@pytest.mark.parametrize(
    ("file", "group", "size"),
    [
        ("mesh2d_p1_v2.msh", "neumann", 2),
        ("mesh2d_p1_v2.msh", "EXTRA", 2),
        ("square_bin_physnames.msh", "rightside", 1),
        ("square_quad.msh", "leftside", 0.1),
        ("gmsh-3d-binary-64.msh", "boundary", 4),
        ("gmsh-3d-binary-64.msh", "all", 6),
    ],
)
def test_a_unit_inflow_measures_a_named_boundary(run, file, group, size, refine):
    result = run(
        HEAT,
        domain=public_mesh(file, degree=1, refine=refine),
        boundary={group: {"u": {"flux": 1}}},
    )
    assert np.ptp(result.series["u_total"]) == pytest.approx(0.01 * size, rel=1e-9)


@needs_shared
def test_overlapping_groups_both_keep_their_edges(run):
    def held(group):
        domain, boundary = public_mesh("tagged_gmsh4.msh"), {group: {"u": {"value": 9}}}
        return run(HEAT, domain=domain, boundary=boundary).series["u_total"][0]

    assert (
        held("tagged")
        == held("test")
        > run(HEAT, domain=public_mesh("tagged_gmsh4.msh")).series["u_total"][0]
    )


@needs_shared
def test_unknown_and_interior_boundaries_are_refused(case_file, run):
    domain = public_mesh("mesh2d_p1_v2.msh")
    message = refusal(
        "run", case_file(HEAT, domain=domain, boundary={"shore": {"u": {"value": 0}}}), ranks=2
    )
    assert all(name in message for name in ("shore", "neumann", "dirichlet", "extra"))
    with pytest.raises(InputError, match="inside the domain"):
        run(HEAT, domain=domain, boundary={"iface": {"u": {"flux": 1}}})
    with pytest.raises(InputError, match=r"unknown region 'west'.* left, right"):
        run(HEAT, domain=domain, parameters={"a": 1}, region={"west": {"a": 2}})


def strip(path, cell="quad"):
    """(0, 2) × (0, 1) in eight cells; region 1 is x < 1 and region 2 the rest."""
    points = [(i / 2, j / 2, 0) for i in range(5) for j in range(3)]
    quads = np.array(
        [
            [3 * i + j, 3 * i + j + 3, 3 * i + j + 4, 3 * i + j + 1]
            for i in range(4)
            for j in range(2)
        ]
    )
    cells = [("line", [[0, 1], [1, 2], [12, 13], [13, 14]]), (cell, quads)]
    tags = [[3, 3, 4, 4], [1] * 4 + [2] * 4]
    names = {"Refuge": [1, 2], "open": [2, 2], "west": [3, 1], "east": [4, 1]}
    mesh = meshio.Mesh(
        points, cells, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names
    )
    meshio.write(path, mesh, "gmsh22", binary=False)
    return mesh


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_parameter_differs_by_region(case_file, ranks):
    strip("strip.msh")
    path = case_file(
        equations={"u": "div(D*grad(u))"},
        parameters={"slow": 1, "D": "3*slow"},
        domain={"mesh": "strip.msh"},
        region={"refuge": {"slow": "slow/3"}},
        boundary={"west": {"u": {"value": 0}}, "east": {"u": {"value": 4}}},
        initial={"u": "2*x"},
        time={"end": 30},
    )
    cli("run", path, "--out", "run", "--no-plots", ranks=ranks)
    values = crossdiff.open_result("run").sample([[0.5, 0.3], [1, 0.6], [1.5, 1]])["u"]
    assert values == pytest.approx([1.5, 3, 3.5], rel=1e-8)  # equal flux through both layers


@pytest.mark.parametrize("fault", ["flat", "folded"])
def test_a_degenerate_cell_is_refused(case_file, fault):
    mesh = strip("strip.msh")
    mesh.cells[1].data[5] = [7, 10, 10, 7] if fault == "flat" else [7, 10, 8, 11]
    meshio.write("strip.msh", mesh, "gmsh22", binary=False)
    assert "quadrilateral 5 (counting from 0), at (1.25, " in refusal(
        "run", case_file(HEAT, domain={"mesh": "strip.msh"}), ranks=2
    )


@pytest.mark.parametrize(
    "content", [None, b"", b"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 9"]
)
def test_a_missing_or_broken_mesh_file_is_refused(run, tmp_path, content):
    if content is not None:
        (tmp_path / "lake.msh").write_bytes(content)
    with pytest.raises(InputError, match=r"\[domain\] mesh, lake.msh: "):
        run(HEAT, domain={"mesh": "lake.msh"})


CUBE = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)], float
)


def vtk_cell(name):
    """One reference cell with VTK's own node positions, bent so that its measure is known."""
    import vtk

    cell = getattr(vtk, name)()
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))[: cell.GetNumberOfPoints()].copy()
    if cell.GetCellDimension() > 1:
        points[:, 1] += 0.3 * points[:, 0] ** 2  # a shear: it keeps the measure
    return points


@pytest.mark.parametrize(
    ("kind", "name", "measure"),
    [
        ("line3", "vtkQuadraticEdge", 1),
        ("triangle6", "vtkQuadraticTriangle", 1 / 2),
        ("quad8", "vtkQuadraticQuad", 1),
        ("quad9", "vtkBiQuadraticQuad", 1),
        ("tetra10", "vtkQuadraticTetra", 1 / 6),
        ("hexahedron20", "vtkQuadraticHexahedron", 1),
        ("hexahedron27", "vtkTriQuadraticHexahedron", 1),
    ],
)
def test_second_order_cells_keep_their_shape(run, kind, name, measure):
    points = vtk_cell(name)
    meshio.write("cell.vtu", meshio.Mesh(points, [(kind, [range(len(points))])]))
    result = run(HEAT, domain={"mesh": "cell.vtu", "refine": 1})
    inside = points[:, : result.summary["axes"]]
    assert result.measure == pytest.approx(measure, rel=1e-12)
    assert result.sample(inside, 0)["u"] == pytest.approx(2 + inside[:, 0], abs=1e-10)


def test_mixed_volume_cells_are_split_to_fit_each_other(run):
    points = np.vstack([CUBE, CUBE[[1, 2, 5, 6]] + (1, 0, 0), [(0.5, 0.5, 2)]])
    cells = [
        ("hexahedron", [range(8)]),
        ("wedge", [[1, 8, 2, 5, 10, 6], [8, 9, 2, 10, 11, 6]]),
        ("pyramid", [[4, 5, 6, 7, 12]]),
    ]
    meshio.write("mixed.vtu", meshio.Mesh(points, cells))
    result = run(HEAT, domain={"mesh": "mixed.vtu"}, boundary={"all": {"u": {"flux": 1}}})
    assert result.measure == pytest.approx(2 + 1 / 3)
    assert np.ptp(result.series["u_total"]) == pytest.approx(0.01 * (9 + np.sqrt(5)))


@pytest.mark.parametrize("degree", [3, 4])
def test_hexahedra_in_any_orientation_hold_a_polynomial(run, degree):
    points = np.array(list(itertools.product(range(3), range(2), range(2))), float)
    number = {tuple(point): index for index, point in enumerate(points)}
    turned = (CUBE[:, [2, 0, 1]] * (1, -1, 1)) + (1, 1, 0)
    cells = [[number[tuple(point)] for point in corners] for corners in (CUBE, turned)]
    meshio.write("two.vtu", meshio.Mesh(points, [("hexahedron", cells)]))
    result = run(HEAT, domain={"mesh": "two.vtu", "degree": degree}, initial={"u": "x*y^3 + z^2*y"})
    x, y, z = (points := scattered([2, 1, 1])).T
    assert result.sample(points, 0)["u"] == pytest.approx(x * y**3 + z**2 * y, abs=1e-10)


def test_the_projects_meshes_are_what_their_script_makes(tmp_path):
    cli(ROOT / "meshes/make_meshes.py", tmp_path, program=())
    for path in sorted((ROOT / "meshes").glob("*.msh")):
        assert meshio.read(tmp_path / path.name).points == pytest.approx(
            meshio.read(path).points, abs=1e-6
        )
    assert len(list(tmp_path.glob("*.msh"))) == len(list((ROOT / "meshes").glob("*.msh"))) > 4


@given(st.lists(st.lists(st.integers(0, 39), min_size=3, max_size=3), min_size=1, max_size=30))
def test_the_pieces_of_a_mesh_are_counted_as_scipy_counts_them(cells):
    cells, links = np.array(cells), np.zeros((40, 40))
    links[cells[:, :1], cells] = 1
    expected = connected_components(links, directed=False)[0]
    assert count_pieces(MeshData(np.zeros((40, 2)), cells, "triangle")) == expected

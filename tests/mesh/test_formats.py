"""Nothing in a mesh file is lost in silence, whatever its format."""

from pathlib import Path

import basix
import meshio
import numpy as np
import pytest
import pyvista

import crossdiff
from crossdiff import InputError
from crossdiff.mesh.files import read_mesh
from crossdiff.mesh.formats import through_meshio
from crossdiff.mesh.reference_cells import volume_factor
from helpers import ROOT, cli

GMSH, FAULTS = ROOT / "tests/data/gmsh", ROOT / "tests/data/faults"
SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)], float)


def sizes(mesh):
    points, weights = basix.make_quadrature(basix.CellType[mesh.cell], 4)
    return volume_factor(mesh.jacobians(points)) @ weights


def regions(mesh):
    return {name: round(sizes(mesh)[cells].sum(), 9) for name, cells in mesh.regions.items()}


def boundaries(mesh):
    """Their lengths or areas; a face with four corners must be a parallelogram."""
    found = {}
    for name, facets in mesh.boundaries.items():
        edges = mesh.points[facets[:, 1:3]] - mesh.points[facets[:, :1]]
        found[name] = round(volume_factor(edges).sum() / (2 if facets.shape[1] == 3 else 1), 9)
    return found


def read_text(name, text):
    Path(name).write_text(text)
    return read_mesh(Path(name))


@pytest.mark.parametrize(
    ("name", "wall"),
    [(n, 3) for n in ("text", "text-all", "binary-all", "format-4.0", "format-2", "partitioned")]
    + [(n, 2) for n in ("tetra10", "hexahedron27", "wedges")],
)
def test_gmshs_groups_keep_all_their_members(name, wall):
    mesh = read_mesh(GMSH / f"{name}.msh")
    assert boundaries(mesh) == {"wall": wall, "8": 1}
    assert regions(mesh) == {"wall": 2, "7": 1, "9": 1}
    assert not mesh.warnings


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("format-2-all.msh", "no element in wall. With Mesh.SaveAll"),
        ("periodic.msh", "periodic links are not used"),
        ("squares.vtk", "negative tag"),
        ("wedges.mesh", "no side of any hexahedron"),
    ],
)
def test_what_gmsh_has_left_out_or_we_do_not_use_is_warned_of(name, warning):
    (said,) = read_mesh(GMSH / name).warnings
    assert warning in said


def test_a_gmsh_file_may_come_from_windows():
    text = (GMSH / "text.msh").read_text().replace("wall", "Küste 1")
    Path("coast.MSH").write_text(text, "utf-8-sig", newline="\r\n")
    assert boundaries(read_mesh(Path("coast.MSH"))) == {"Küste 1": 3, "8": 1}


def test_a_wall_with_reversed_sides_holds_the_torsion_function():
    result = crossdiff.simulate(FAULTS / "signed-group.toml")
    assert result.sample([0.5, 0.5])["u"] == pytest.approx(0.07367, rel=1e-3)


def test_two_pieces_are_one_domain_on_two_ranks():
    cli("run", FAULTS / "two-pieces.toml", "--out", "run", "--no-plots", ranks=2, timeout=120)
    result = crossdiff.open_result("run")
    assert result.measure == pytest.approx(2) and not result.warnings
    assert result.sample([[0, 0], [2, 1]])["u"] == pytest.approx(1, abs=1e-5)


def test_the_pieces_of_a_parallel_file_are_joined_and_none_may_be_missing(tmp_path):
    stored = ROOT / "tests/data/c02b1bb/run-disk/frames/0"
    mesh = read_mesh(stored / "000000.pvtu")
    assert sizes(mesh).sum() == pytest.approx(pyvista.read(stored / "000000.pvtu").area)
    assert not mesh.warnings
    for name in ("000000.pvtu", "000000_0.vtu"):
        (tmp_path / name).write_bytes((stored / name).read_bytes())
    with pytest.raises(InputError, match="piece 1 cannot be read"):
        read_mesh(tmp_path / "000000.pvtu")


def test_a_slit_within_one_piece_stays_open():
    points = np.vstack([SQUARE, SQUARE + np.array([1, 0, 0])])
    meshio.write("slit.vtu", meshio.Mesh(points, [("quad", [range(4), range(4, 8)])]))
    assert "2 pieces" in read_mesh(Path("slit.vtu")).warnings[0]


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".vtp"])
def test_strips_and_polylines_are_read_with_their_tags(suffix):
    points = [(x, y, 0.0) for x in range(4) for y in range(2)]
    data = pyvista.PolyData(
        points, lines=[4, 0, 2, 4, 6], faces=[4, 4, 6, 7, 5], strips=[7, 0, 1, 2, 3, 4, 5, 5]
    )
    data.cell_data["tag"] = [1, 2, 3]
    (data.cast_to_unstructured_grid() if suffix == ".vtu" else data).save(f"strip{suffix}")
    mesh = read_mesh(Path(f"strip{suffix}"))
    assert (boundaries(mesh), regions(mesh)) == ({"1": 3}, {"2": 1, "3": 2})


@pytest.mark.parametrize("layers", [1, 2])
def test_pixels_and_voxels_are_read(layers):
    image = pyvista.ImageData(dimensions=(3, 4, layers))
    image.cast_to_unstructured_grid().save("image.vtu")
    assert sizes(read_mesh(Path("image.vtu"))) == pytest.approx([1] * 6)


def test_what_cannot_be_read_is_refused_by_name():
    pentagon = np.vstack([SQUARE, [(-1, 0.5, 0)]])
    meshio.write("five.vtu", meshio.Mesh(pentagon, [("polygon", [range(5)])]))
    with pytest.raises(InputError, match=r"five.vtu: .*\(polygon\) with 5 points"):
        read_mesh(Path("five.vtu"))
    for name, text, cause in [
        ("a.inp", "*NODE\n1,0,0\n*ELEMENT, TYPE=SPRING1\n1,1", "line 3 .* SPRING1"),
        ("a.inp", "*NODE\n1,0,0\n*NGEN\n1,9", r"line 3 .*\*NGEN"),
        ("a.inp", "*INCLUDE, INPUT=a.inp", "includes itself"),
        ("a.inp", "*NODE\n1,0\n*ELEMENT, TYPE=T2D2\n1,1,2", "node 2 is used"),
        ("a.dat", 'VARIABLES = "X"\nZONE N=1\n0\nZONE N=1\n0', "several zones"),
        ("a.bdf", "BEGIN BULK\nINCLUDE 'b.bdf'\nENDDATA", "INCLUDE"),
        ("a.msh", "$MeshFormat\n3 0 8\n$EndMeshFormat\n", "format 3.0"),
    ]:
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_text(name, text)


@pytest.mark.parametrize("suffix", [".vtk", ".vtu", ".mdpa", ".msh"])
def test_a_file_that_is_cut_short_neither_crashes_nor_hangs(monkeypatch, capfd, suffix):
    monkeypatch.setattr(through_meshio, "_SECONDS", 0.1)
    whole = Path(f"whole{suffix}")
    mesh = meshio.read(ROOT / "meshes/lake.msh")
    bare = meshio.Mesh(mesh.points[:99], [("triangle", np.arange(99).reshape(-1, 3))])
    meshio.write(whole, bare, "gmsh" if suffix == ".msh" else None)
    whole.write_bytes(whole.read_bytes()[:-300])
    capfd.readouterr()
    with pytest.raises(InputError, match=f"whole{suffix}: "):
        read_mesh(whole)
    assert capfd.readouterr() == ("", "")


def test_meshios_warnings_are_passed_on_unless_cells_are_lost():
    text = "NDIME= 2\nNPOIN= 3\n0 0\n1 0\n0 1\nNELEM= 1\n5 0 1 2\n"
    text += "NMARK= 1\nMARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 0 1\n"
    assert "inlet will be replaced by 1" in read_text("a.su2", text).warnings[0]
    with pytest.raises(InputError, match="could not parse line 5 1 2 0"):
        read_text("a.su2", text.replace("NMARK", "5 1 2 0\nNMARK"))


def test_the_colours_of_an_obj_file_are_no_coordinates():
    text = "v 0 0 0 1 0 0\nv 1 0 0 0 1 0\nv 0 1 0 0 0 1\nf 1 2 3\n"
    assert sizes(read_text("a.obj", text)) == pytest.approx([0.5])


def test_cells_that_overlap_are_refused():
    points = np.vstack([SQUARE[:3], [(0.9, 0.5, 0)]])
    meshio.write("a.vtu", meshio.Mesh(points, [("triangle", [[0, 1, 2], [0, 2, 3]])]))
    with pytest.raises(InputError, match=r"cell 0 .* overlaps cell 1, at \(0.5, 0.5\)"):
        read_mesh(Path("a.vtu"))


def test_abaqus_sets_name_their_own_elements():
    Path("more.inp").write_text("*Node, nset=East\n50, 3., 0.\n60, 3.D0, 1.\n")
    mesh = read_text(
        "a.inp",
        """*Node
        1, 0, 0
        ** a comment does not end the data
        2, 1, 0
        3, 1, 1
        4, 0, 1
        *Include, input=more.inp
        *Element, type=DC2D3
        7, 1, 2, 3
        *Element, type=DC2D3, elset=Upper
        5, 1, 3, 4
        *Element, type=CPE4R,
          elset=Wide
        9, 2, 50,
           60, 3
        *Elset, elset=Both
        upper, WIDE
        *Elset, elset=Twice
        7,
        *Elset, elset=twice, generate
        9, 9""",
    )
    assert regions(mesh) == {"Upper": 0.5, "Wide": 2, "Both": 2.5, "Twice": 2.5}
    assert boundaries(mesh) == {"East": 1}


def test_abaqus_instances_are_placed():
    mesh = read_text(
        "a.inp",
        """*Part, name=Tile
        *Node
        1, 0, 0
        2, 1, 0
        3, 0, 1
        *Element, type=CPS3, elset=Tiles
        1, 1, 2, 3
        *End Part
        *Assembly, name=Assembly
        *Instance, name=A, part=Tile
        *End Instance
        *Instance, name=B, part=Tile
        5, 0, 0
        5, 0, 0, 5, 0, 1, 90
        *End Instance
        *Elset, elset=Second, instance=B
        1
        *Surface, name=Top
        Second, S1
        *End Assembly""",
    )
    assert regions(mesh) == {"Tiles": 1, "Second": 0.5}
    corners = mesh.points[mesh.cells[mesh.regions["Second"][0]]]
    assert corners == pytest.approx(np.array([(5, 0), (5, 1), (4, 0)]))
    assert "*SURFACE" in mesh.warnings[0] and "2 pieces" in mesh.warnings[1]


def test_gmshs_abaqus_file_of_second_order_keeps_its_groups():
    mesh = read_mesh(GMSH / "squares.inp")
    assert (mesh.order, boundaries(mesh)["wall"], regions(mesh)["wall"]) == (2, 3, 2)
    assert not mesh.warnings


@pytest.mark.parametrize("cell", ["interval", "quadrilateral", "tetrahedron"])
def test_the_xdmf_of_dolfinx_is_read_with_its_tags(cell):
    from crossdiff.runtime.libraries import MPI, dolfinx

    make, comm, kind = dolfinx.mesh, MPI.COMM_SELF, dolfinx.mesh.CellType[cell]
    mesh = {
        "interval": lambda: make.create_unit_interval(comm, 2),
        "quadrilateral": lambda: make.create_unit_square(comm, 2, 1, kind),
        "tetrahedron": lambda: make.create_unit_cube(comm, 2, 1, 1, kind),
    }[cell]()
    top = mesh.topology.dim
    with dolfinx.io.XDMFFile(comm, "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dimension, reach, tag in [(top, 0.6, 4), (top - 1, 0.1, 5)]:
            found = make.locate_entities(mesh, dimension, lambda x, reach=reach: x[0] < reach)
            tags = make.meshtags(mesh, dimension, found, np.full(len(found), tag, np.int32))
            tags.name = f"tags{dimension}"
            mesh.topology.create_connectivity(dimension, top)
            file.write_meshtags(tags, mesh.geometry)
        file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1))), 0.0)
    read = read_mesh(Path("mesh.xdmf"))
    assert sizes(read).sum() == pytest.approx(1) and not read.warnings
    assert (regions(read), boundaries(read)) == ({"4": 0.5}, {"5": 1})
    Path("mesh.h5").unlink()
    with pytest.raises(InputError, match=r"its data are in 'mesh\.h5'"):
        read_mesh(Path("mesh.xdmf"))


@pytest.mark.parametrize("name", ["Curve", "Triangle", "Quadrilateral", "Tetra", "Hexahedron"])
def test_vtks_lagrange_cells_of_second_order_keep_their_shape(name):
    import vtk

    cell = getattr(vtk, f"vtkLagrange{name}")()
    count = {"Curve": 3, "Triangle": 6, "Quadrilateral": 9, "Tetra": 10, "Hexahedron": 27}[name]
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    if name in ("Quadrilateral", "Hexahedron"):
        cell.SetUniformOrderFromNumPoints(count)
    cell.Initialize()
    points = np.reshape(cell.GetParametricCoords(), (-1, 3)).copy()
    points[:, 1] += 0.3 * points[:, 0] ** 2 * (name != "Curve")  # a shear keeps the measure
    pyvista.UnstructuredGrid([count, *range(count)], [cell.GetCellType()], points).save("a.vtu")
    mesh = read_mesh(Path("a.vtu"))
    assert mesh.order == 2
    assert sizes(mesh) == pytest.approx([{"Triangle": 1 / 2, "Tetra": 1 / 6}.get(name, 1)])

"""Periodic mesh files, against the eigenvalues and the modes of their tori."""

import itertools

import numpy as np
import pytest
from scipy.special import jnp_zeros

import crossdiff
from crossdiff.case.case import Domain
from crossdiff.discrete.modes.laplacian import Laplacian
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.mesh.files import read_mesh
from crossdiff.results.meshes import read_layout
from crossdiff.results.reading import frame_file
from crossdiff.runtime.libraries import MPI
from helpers import ROOT, cli_json, relative_error, scattered, script

GMSH = ROOT / "tests/data/gmsh"
PERIODIC, EVERY = GMSH / "periodic", (0, 1, 2)


def space_of(path, periodic=EVERY, degree=3, refine=0):
    domain = Domain("mesh", mesh=path, degree=degree, refine=refine, periodic=periodic)
    return Space(domain, MPI.COMM_SELF)


def eigenvalues(space, count):
    return Laplacian(space).lowest(count)[0]


def of_lattice(periods, count):
    numbers = np.array(list(itertools.product(range(-3, 4), repeat=len(periods))))
    return np.sort(np.square(2 * np.pi * numbers @ np.linalg.inv(periods).T).sum(axis=1))[:count]


@pytest.mark.parametrize(
    "name", ["torus", "torus-binary", "torus-4.0", "torus-2", "torus-2-binary"]
)
def test_each_format_gives_the_eigenvalues_of_the_torus(name):
    space = space_of(PERIODIC / f"{name}.msh")
    assert eigenvalues(space, 7) == pytest.approx(of_lattice(np.diag([2, 1]), 7), rel=5e-4)
    assert np.array(sorted(space.periods.tolist())) == pytest.approx(np.array([[0, 1], [2, 0]]))
    assert not len(space.named.exterior) and not space.named.warnings


def test_the_corners_of_a_hexagon_chain_through_its_three_links():
    exact = of_lattice(np.array([[1.5, 0.75**0.5], [0, 3**0.5]]), 7)
    assert eigenvalues(space_of(PERIODIC / "hexagon.msh"), 7) == pytest.approx(exact, rel=1e-4)


def test_a_quadrant_that_a_turn_joins_has_every_fourth_mode_of_the_disk():
    exact = np.square([0, jnp_zeros(0, 1)[0], *jnp_zeros(4, 1).repeat(2)])
    space = space_of(PERIODIC / "quadrant.msh")
    assert eigenvalues(space, 4) == pytest.approx(exact, rel=1e-4)
    assert space.periods.shape == (0, 2)


@pytest.mark.slow
def test_a_refined_cube_keeps_its_links():
    found = eigenvalues(space_of(PERIODIC / "cube.msh", degree=4, refine=1), 7)
    assert found == pytest.approx(of_lattice(np.eye(3), 7), rel=1e-5)


def test_a_cube_has_no_side_left():
    space = space_of(PERIODIC / "cube.msh", degree=1)
    assert not len(space.named.exterior) and (space.points < 1 - 1e-9).all()


@pytest.mark.parametrize("path", [PERIODIC / "torus.msh", GMSH / "text.msh"])
def test_one_axis_wraps_by_its_links_or_by_matching_faces(path):
    found = eigenvalues(space_of(path, (0,), refine=1), 6)
    assert found == pytest.approx(np.pi**2 * np.array([0, 1, 1, 1, 2, 2]), rel=1e-4)


def test_without_the_key_the_mesh_is_closed_and_a_hint_says_so():
    space = space_of(PERIODIC / "torus.msh", ())
    assert eigenvalues(space, 2) == pytest.approx([0, np.pi**2 / 4], rel=1e-6)
    assert "set periodic = true" in space.named.warnings[0]


@pytest.mark.parametrize(
    ("name", "axes", "message"),
    [("quadrant", (0,), "cannot be periodic in x"), ("torus", (0, 2), "no axis z")],
)
def test_an_axis_that_cannot_wrap_is_refused(name, axes, message):
    with pytest.raises(InputError, match=message):
        read_mesh(PERIODIC / f"{name}.msh", axes)


def test_a_link_that_gmsh_has_not_saved_is_missed_and_naming_its_axis_mends_that():
    (warning,) = read_mesh(PERIODIC / "link-lost.msh", EVERY).warnings
    assert "no periodic link at (0, " in warning
    named = read_mesh(PERIODIC / "link-lost.msh", (0, 1))
    assert len(named.links) == 2 and not named.warnings


def test_damaged_links_matter_only_if_they_are_used(tmp_path):
    head, links = (PERIODIC / "torus.msh").read_text().split("$Periodic\n")
    (path := tmp_path / "cut.msh").write_text(f"{head}$Periodic\n{links[:60]}\n$EndPeriodic\n")
    assert len(read_mesh(path).cells)
    with pytest.raises(InputError, match="Periodic section is damaged"):
        read_mesh(path, EVERY)


def test_a_joined_side_takes_no_condition(run):
    with pytest.raises(InputError, match=r"\[boundary.left\]: the domain is periodic there"):
        run(
            equations={"u": "laplace(u)"},
            domain={"mesh": str(PERIODIC / "torus.msh"), "periodic": ["x"]},
            boundary={"left": {"u": {"value": 0}}},
            initial={"u": 1},
            time={"end": 1},
        )


@pytest.mark.slow
def test_two_ranks_find_the_eigenvalues_of_the_torus():
    code = """
from mesh.test_periodic_files import *
space = Space(Domain("mesh", mesh=PERIODIC / "torus.msh", degree=3, periodic=EVERY), MPI.COMM_WORLD)
errors = eigenvalues(space, 7)[1:] / of_lattice(np.diag([2, 1]), 7)[1:] - 1
if space.comm.rank == 0:
    print(np.abs(errors).max())
"""
    assert float(script(code, ranks=2, env={"PYTHONPATH": f"{ROOT}/tests:{ROOT}/fem"})) < 5e-4


@pytest.mark.slow
@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_peak_beside_the_corner_adapts_on_two_ranks_and_resumes_on_one(case_file, path):
    def peak(x, y):
        return f"exp(-((x - {x})^2 + (y - {y})^2)/0.004)"

    file = case_file(
        equations={"u": "0.01*laplace(u)"},
        domain={"mesh": str(PERIODIC / "torus.msh"), "periodic": True, "tolerance": 1e-3},
        initial={"u": " + ".join(peak(x, y) for x in (0.1, 2.1) for y in (0.05, 1.05))},
        time={"end": 0.6},
        solver={"path": path},
    )
    cli_json("run", file, "--set", "time.end=0.3", "--out", "out", "--no-plots", ranks=2)
    result = crossdiff.simulate(file, "out", plots=False, resume=True)
    points = scattered([2, 1], 3000)
    offsets = (points - [0.1, 0.05] + [1, 0.5]) % [2, 1] - [1, 0.5]
    exact = np.exp(-np.square(offsets).sum(axis=1) / 0.028) / 7
    assert relative_error(result.sample(points)["u"], exact) < 2e-3
    totals = np.genfromtxt("out/series.csv", delimiter=",", names=True)["u_total"]
    assert totals == pytest.approx(0.004 * np.pi, rel=1e-6) and np.ptp(totals) < 1e-14
    lengths = read_layout(frame_file(result, 0.0).parent).data.edge_lengths()
    assert lengths.max() > 5 * lengths.min()

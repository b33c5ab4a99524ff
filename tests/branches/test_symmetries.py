"""Patterns that a translation or a rotation moves, and the eigenvalues that this forces to zero."""

import numpy as np
import pytest
from scipy.special import jnp_zeros

import crossdiff
from crossdiff.branches.neutral.motions import symmetries
from crossdiff.discrete.problem import discretize
from crossdiff.runtime.libraries import MPI
from helpers import cli_json
from models import changed, interval, square

RING = interval(10) | {"periodic": True}
DISK = {"shape": "disk", "radius": 1, "origin": [1, 2]}
TURING = {
    "equations": {"u": "laplace(u) + 0.1 - u + u^2*v", "v": "d*laplace(v) + 0.9 - u^2*v"},
    "parameters": {"d": 20},
}
PITCHFORK = {
    "equations": {"u": "laplace(u) + p*u - u^3"},
    "parameters": {"p": 2},
    "initial": {"u": 0},
}


def onset(k2):
    """The d at which the determinant of [[0.8 - k², 1], [-1.8, -1 - d k²]] vanishes."""
    return (1 + k2) / (k2 * (0.8 - k2))


def test_a_pattern_on_a_ring_is_that_of_half_the_interval_in_any_place(case_file):
    half = crossdiff.steady(case_file(TURING, domain=interval(5)), mode=1)
    start = {"u": "1 + 0.7*cos(pi*(x - 1.234)/5)", "v": "0.8 - 0.1*cos(pi*(x - 1.234)/5)"}
    found = crossdiff.steady(case_file(TURING, domain=RING, initial=start), "out", plots=False)
    assert (found.pattern, found.stable, found.neutral[0]) == ("mode 1", True, "translation")
    peak = crossdiff.open_result("out").sample(np.array([1.234]))["u"]
    assert peak == pytest.approx(half.maximum["u"], rel=1e-5) and not found.warnings
    assert found.eigenvalues[1] == pytest.approx(half.eigenvalues[0], rel=1e-5)


@pytest.mark.slow
def test_a_ring_s_double_point_gives_one_branch_on_two_ranks(case_file):
    path = case_file(changed(TURING, d=8), domain=RING | {"origin": [-3]})
    found = cli_json(
        "continue",
        path,
        "--parameter",
        "d",
        "--range",
        8,
        12,
        "--max-step",
        0.2,
        "--no-plots",
        ranks=2,
    )
    (point,), (_, branch) = found["points"], found["branches"]
    assert (point["multiplicity"], point["value"]) == (2, pytest.approx(onset((np.pi / 5) ** 2)))
    assert branch["pattern"] == "mode 1" and all(p["stable"] for p in branch["points"][1:])
    assert not found["warnings"]


def test_the_pull_of_a_coarse_mesh_is_not_taken_for_a_drift(case_file):
    coarse = RING | {"size": "2*pi", "cells": 2, "degree": 4}
    found = crossdiff.steady(case_file(PITCHFORK, domain=coarse, initial={"u": "cos(x - 0.3)"}))
    assert found.pattern == "mode 1" and "too coarse" in found.warnings[0]


@pytest.mark.parametrize("speed", [0.3, pytest.param(1e-5, marks=pytest.mark.slow)])
def test_a_pattern_that_drifts_is_no_steady_state(case_file, speed):
    tables = PITCHFORK | {"equations": {"u": f"laplace(u) + p*u - u^3 - {speed}*dx(u)"}}
    with pytest.raises(crossdiff.SolverError, match=f"travels at the speed {speed:g} along x"):
        crossdiff.steady(case_file(tables, domain=RING), mode=2)


@pytest.mark.parametrize(
    ("term", "domain", "count"),
    [
        ("0", square(1) | {"periodic": True}, 2),
        ("0", square(1) | {"periodic": ["y"]}, 1),
        ("p*cos(2*pi*(x - y))", square(1) | {"periodic": True}, 1),
        ("(x - 1)^2 + (y - 2)^2", DISK, 1),
        ("x^2 + y^2", DISK, 0),
        ("heaviside(x - 1.99)", DISK, 0),
        ("dx(u)", DISK, 0),
        ("(x - 1)*dy(u) - (y - 2)*dx(u)", DISK, 1),
        ("0", {"shape": "sphere", "radius": 2}, 3),
        ("x + z", {"shape": "sphere", "radius": 2}, 1),
    ],
)
@pytest.mark.slow
def test_the_terms_decide_which_symmetries_are_left(case_file, term, domain, count):
    tables = PITCHFORK | {"equations": {"u": f"laplace(u) - p*u + {term}"}}
    case = crossdiff.load_case(case_file(tables, domain=domain | {"cells": 4, "degree": 2}))
    assert len(symmetries(discretize(case, case.domain, MPI.COMM_SELF))) == count


@pytest.mark.slow
def test_a_periodic_square_has_its_stripes_and_its_spots_once(case_file):
    path = case_file(changed(TURING, d=8), domain=square(10) | {"periodic": True})
    diagram = crossdiff.follow_branches(path, "d", (8, 9.2), max_step=0.2)
    (point,) = (p for p in diagram.points if p.branch == 0)
    assert (point.multiplicity, point.value) == (
        4,
        pytest.approx(onset((np.pi / 5) ** 2), rel=1e-5),
    )
    patterns = sorted(branch.pattern for branch in diagram.branches)
    assert patterns == ["spots (1,0)+(0,1)", "stripes (1,0)", "uniform"] and not diagram.warnings
    stripes = crossdiff.steady(crossdiff.load_case(path, {"d": 20}), mode=(1, 0))
    ring = crossdiff.steady(case_file(TURING, domain=RING), mode=1)
    assert stripes.neutral.count("translation") == 1
    assert stripes.maximum == pytest.approx(ring.maximum, rel=1e-5)


@pytest.mark.slow
def test_a_disk_s_turing_pattern_is_followed_once_on_two_ranks(case_file):
    path = case_file(changed(TURING, d=8), domain=DISK | {"radius": 3})
    found = cli_json("continue", path, "--parameter", "d", "--range", 8, 10, "--no-plots", ranks=2)
    (point,), (_, branch) = found["points"], found["branches"]
    exact = onset((jnp_zeros(1, 1)[0] / 3) ** 2)
    assert point["multiplicity"] == 2 and abs(point["value"] - exact) < 2 * point["error"] < 1e-3
    assert all(p["stable"] for p in branch["points"][1:]) and not found["warnings"]


@pytest.mark.slow
def test_a_sphere_s_sevenfold_point_has_its_three_patterns(case_file):
    sphere = {"shape": "sphere", "radius": 1, "cells": 6, "degree": 3}
    path = case_file(changed(PITCHFORK, p=11.5), domain=sphere)
    diagram = crossdiff.follow_branches(path, "p", (11.5, 12.5), max_step=0.2)
    (point,) = diagram.points
    assert point.multiplicity == 7 and abs(point.value - 12) < 2 * point.error < 0.01
    assert len(diagram.branches) == 1 + 3 and not diagram.warnings
    axial = crossdiff.steady(case_file(changed(PITCHFORK, p=3), domain=sphere), mode=1)
    assert axial.neutral.count("rotation") == 2 and axial.unstable == 1


@pytest.mark.slow
def test_deflation_gives_a_ring_s_patterns_in_one_place_each(case_file):
    found = crossdiff.steady(case_file(TURING, domain=RING | {"size": 16}), deflate=6)
    assert sorted(s.pattern for s in found.solutions) == ["mode 1", "mode 2", "uniform"]


@pytest.mark.slow
def test_kuramoto_sivashinsky_s_cell_starts_to_travel_and_then_joins_the_next(case_file):
    path = case_file(
        equations={"u": "-u*dx(u) - a*laplace(u) - 4*laplace(laplace(u))"},
        parameters={"a": 2},
        domain=RING | {"size": "2*pi"},
        initial={"u": 0},
    )
    diagram = crossdiff.follow_branches(path, "a", (2, 17), depth=2, max_step=0.2)
    on = [[p.value for p in diagram.points if p.branch == number] for number in (0, 1)]
    assert on == [pytest.approx([4, 16]), pytest.approx([13.005, 16.140], abs=2e-3)]
    assert any("born at a = 13.00" in w and "travels" in w for w in diagram.warnings)
    assert [b.pattern for b in diagram.branches] == ["uniform", "mode 1", "mode 2"]

"""Branches, their special points, and switching."""

import csv

import numpy as np
import pytest
import pyvista

import crossdiff
from helpers import MODE_2_SPECTRUM, assert_is_mode_2, cli, cli_json, write_case
from models import BRATU, BRUSSELATOR, FARSHID_1, XU_FU, changed, interval, square


@pytest.fixture(scope="module")
def xu_fu(tmp_path_factory):
    folder = tmp_path_factory.mktemp("xu-fu")
    path = write_case(folder, **XU_FU)
    return path, crossdiff.follow_branches(path, "d2", (0.2, 1.5), folder / "out")


def branch_of(diagram, pattern):
    return next(branch for branch in diagram.branches if branch.pattern == pattern)


def test_xu_and_fus_branch_points(xu_fu):
    _, diagram = xu_fu
    assert [p.value for p in diagram.points if p.branch == 0] == pytest.approx(
        [0.3067341, 0.4461483, 0.8062683], rel=1e-6
    )
    third = branch_of(diagram, "mode 3")
    (secondary,) = [p for p in diagram.points if p.branch == third.number]
    assert (secondary.kind, secondary.value) == ("branch", pytest.approx(1.219773, rel=1e-5))
    assert all(p.unstable == 1 + (p.value > secondary.value) for p in third.points if not p.kind)
    assert all(p.stable for p in branch_of(diagram, "mode 2").points[1:])
    assert all(p.converged for p in diagram.points) and not diagram.warnings
    # Mirror images are followed once; mode 2 and its shift by half a wave differ in spectrum.
    assert sorted(b.pattern for b in diagram.branches) == [
        "mode 1",
        "mode 2",
        "mode 2",
        "mode 3",
        "uniform",
    ]


def test_the_branches_curvatures_agree_with_scan(xu_fu):
    path, diagram = xu_fu
    x = (np.arange(120) + 0.5) / 120 * np.pi
    for crossing in (
        p for p in crossdiff.scan(path, "d2", (0.2, 1.5)).of_kind("mode") if p.state["v"]
    ):
        branch = branch_of(diagram, f"mode {crossing.mode}")
        result, first = crossdiff.open_result(branch.folder), branch.points[1:4]
        squares = (
            np.array(
                [
                    2 * np.mean(result.sample(x, p.point)["u"] * np.cos(crossing.k2**0.5 * x))
                    for p in first
                ]
            )
            ** 2
        )
        ratios = (np.array([p.value for p in first]) - crossing.value) / squares
        assert np.polyfit(squares, ratios, 2)[-1] == pytest.approx(crossing.curvature, rel=1e-3)


def test_branches_are_stored_and_steady_starts_from_them(xu_fu):
    path, diagram = xu_fu
    branch = branch_of(diagram, "mode 2")
    with (diagram.folder / "branches.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["branch"] == str(branch.number)]
    assert [float(row["d2"]) for row in rows] == [p.value for p in branch.points]
    assert len(pyvista.get_reader(branch.folder / "solution.pvd").time_values) == len(rows)
    assert (diagram.folder / "figures/diagram.png").stat().st_size > 30_000
    near = min(branch.points, key=lambda p: abs(p.value - 0.75))
    found = cli_json(
        "steady",
        path,
        "--from",
        f"{branch.folder}@{near.point}",
        "--set",
        "d2=0.75",
        "--out",
        "out",
        "--no-plots",
    )
    assert_is_mode_2("out")
    assert [complex(*pair) for pair in found["eigenvalues"][:3]] == pytest.approx(
        MODE_2_SPECTRUM, abs=2e-7
    )


def test_a_patterned_start_finds_the_uniform_branch_at_its_tip(case_file):
    start = crossdiff.steady(case_file(XU_FU), "start", mode=2, plots=False)
    diagram = crossdiff.follow_branches(
        case_file(XU_FU, initial={"from": str(start.folder)}), "d2", (0.2, 1)
    )
    assert [(p.kind, p.value) for p in diagram.points if p.branch == 0] == [
        ("branch", pytest.approx(0.3067341, rel=1e-5))
    ]
    assert [b.pattern for b in diagram.branches] == ["mode 2", "uniform", "uniform"]


@pytest.mark.parametrize("start", [0, 1])
def test_bratus_fold_is_at_the_known_value(case_file, start):
    (fold,) = crossdiff.follow_branches(case_file(changed(BRATU, lam=start)), "lam", (0, 4)).points
    assert (fold.kind, fold.value) == ("fold", pytest.approx(3.513830719, rel=1e-8))


def test_a_hopf_point_with_dirichlet_boundaries_has_its_closed_form(case_file):
    d1, d2, k2 = 0.008, 0.004, np.pi**2
    held = {"all": {"u": {"value": "a"}, "v": {"value": "b/a"}}}
    path = case_file(changed(BRUSSELATOR, b=4, d1=d1, d2=d2), domain=interval(1), boundary=held)
    first, second = crossdiff.follow_branches(path, "b", (4, 5.6)).points
    b = 5 + (d1 + d2) * k2
    assert (first.kind, first.value) == ("hopf", pytest.approx(b, rel=1e-8))
    assert first.frequency == pytest.approx(np.sqrt(4 * b - (4 + d2 * k2) ** 2), rel=1e-7)
    assert second.value == pytest.approx(5 + 4 * (d1 + d2) * k2, rel=1e-8)


@pytest.mark.parametrize("second", ["p - 1.5001", "1.503 - p"])
def test_two_crossings_in_one_step_are_both_found(case_file, second):
    equations = {"u": "9*laplace(u) + (p - 1.5)*u - u^3", "v": f"9*laplace(v) + ({second})*v - v^3"}
    path = case_file(
        equations=equations,
        parameters={"p": 0},
        domain=interval(1) | {"cells": 4},
        initial={"u": 0, "v": 0},
    )
    points = crossdiff.follow_branches(path, "p", (0, 3), depth=0).points
    assert [p.value for p in points] == pytest.approx(
        [1.5, 1.5001 if second[0] == "p" else 1.503], abs=1e-7
    )


def test_a_branch_between_two_branch_points_is_followed_once(case_file):
    tables = {
        "equations": {"u": "laplace(u) + (2 - p^2)*u - u^3"},
        "parameters": {"p": -2},
        "initial": {"u": 0},
    }
    path = case_file(tables, domain=interval("pi"), boundary={"all": {"u": {"value": 0}}})
    diagram = crossdiff.follow_branches(path, "p", (-2, 2))
    assert [p.value for p in diagram.points] == pytest.approx([-1, 1])
    assert [b.ends for b in diagram.branches[1:]] == [
        ("at p = 1 it joins branch 0",)
    ] * 2  # u > 0 and u < 0


def test_a_branch_that_fails_says_why_and_the_others_go_on(case_file):
    tables = {
        "equations": {"u": "laplace(u) + p*u - u^3 + 0.1*u^2*sqrt(u + 0.4)"},
        "parameters": {"p": 0},
        "initial": {"u": 0},
    }
    path = case_file(
        tables, domain=interval("pi") | {"cells": 8}, boundary={"all": {"u": {"value": 0}}}
    )
    _, rising, falling = crossdiff.follow_branches(path, "p", (0, 2)).branches
    assert "end of the range" in rising.ends[0] and "failed" in falling.ends[0]
    assert falling.points[-1].minimum["u"] == pytest.approx(-0.4, abs=0.01)


@pytest.mark.slow
def test_a_square_has_stripes_and_spots_alike_on_two_ranks_and_a_run_stays_on_them(case_file):
    path = case_file(changed(FARSHID_1, alpha=12), domain=square(12) | {"cells": 6, "degree": 4})
    serial = crossdiff.follow_branches(path, "alpha", (8, 12), "serial", plots=False)
    assert serial.points[0].multiplicity == 2
    assert sorted(b.pattern for b in serial.branches) == [
        "spots (1,0)+(0,1)",
        "stripes (1,0)",
        "uniform",
    ]
    parallel = cli_json("continue", path, "--parameter", "alpha", "--range", 8, 12, ranks=2)[
        "points"
    ]
    assert [(p["kind"], p["branch"]) for p in parallel] == [
        (p.kind, p.branch) for p in serial.points
    ]
    assert [p["value"] for p in parallel] == pytest.approx(
        [p.value for p in serial.points], rel=1e-6
    )

    branch = branch_of(serial, "spots (1,0)+(0,1)")
    point = min((p for p in branch.points if p.stable), key=lambda p: p.leading_eigenvalue.real)
    cli(
        "run",
        path,
        "--from",
        f"{branch.folder}@{point.point}",
        "--set",
        "time.end=300",
        "--set",
        "initial.u=u*(1 + 1e-3*noise())",
        "--out",
        "run",
        "--no-plots",
    )
    assert crossdiff.open_result("run").series["u_max"][-1] == pytest.approx(
        point.maximum["u"], rel=1e-4
    )


@pytest.mark.slow
def test_a_cube_has_its_three_kinds_of_branch(case_file):
    tables = {
        "equations": {"u": "laplace(u) + p*u - u^3"},
        "parameters": {"p": 0.8},
        "initial": {"u": 0},
    }
    path = case_file(tables, domain={"shape": "box", "size": ["pi"] * 3, "cells": 3, "degree": 3})
    diagram = crossdiff.follow_branches(path, "p", (0.8, 1.05))
    assert (diagram.points[0].multiplicity, diagram.points[0].value) == (
        3,
        pytest.approx(1, rel=1e-4),
    )
    assert sorted(b.pattern.count("(") for b in diagram.branches) == [0, 1, 2, 3]


def test_a_fold_after_a_long_stretch_where_nothing_can_grow_is_located_exactly():
    tables = {"equations": {"u": "p + u - u^3"}, "parameters": {"p": -6}, "initial": {"u": -2}}
    diagram = crossdiff.follow_branches(crossdiff.load_case(tables), "p", (-6, 6))
    fold = 2 / 27**0.5
    assert sorted(p.value for p in diagram.folds) == pytest.approx([-fold, fold], abs=1e-9)
    assert all(p.converged for p in diagram.folds) and not diagram.warnings

"""Stability, eigenvalues and special points are checked against the mesh and against round-off."""

import numpy as np
import pytest

import crossdiff
from helpers import FAULTS, cli_json
from known_answers import L_SHAPE_EIGENVALUE, write_l_shape

COARSE = {"domain.cells": 60, "domain.degree": 4}


def fault(name, **settings):
    return crossdiff.load_case(FAULTS / f"{name}.toml", settings)


def test_a_spike_with_a_tiny_eigenvalue_is_stable():
    found = crossdiff.steady(fault("spike-stability"))
    assert found.stable and not found.warnings
    assert found.eigenvalues[0] == pytest.approx(-7.29e-5, rel=0.01)


def test_a_kept_mesh_that_cannot_tell_the_sign_says_so():
    found = crossdiff.steady(fault("spike-stability", **COARSE))
    assert found.stable is None and "undecided" in found.warnings[-1]
    assert abs(found.eigenvalues[0] + 7.29e-5) < 2 * found.eigenvalue_errors[0]


@pytest.mark.slow
def test_a_branch_point_that_refinement_removes_is_not_reported():
    diagram = crossdiff.follow_branches(fault("spike-stability"), "D", (1, 20), depth=0)
    assert not diagram.points and not diagram.warnings
    assert all(point.stable for point in diagram.branches[0].points)


def test_strong_drift_gives_its_true_eigenvalues_on_two_ranks():
    found = cli_json("steady", FAULTS / "drift-stability.toml", "--no-plots", ranks=2)
    exact = 100 - 250 - 1e-3 * (np.pi * np.arange(1, 7)) ** 2
    assert found["stable"] and not found["warnings"]
    misses = np.abs(np.array(found["eigenvalues"])[:, 0] - exact)
    assert (misses < found["eigenvalue_errors"]).all() and misses.max() < 0.02


@pytest.mark.slow
def test_the_branch_point_under_strong_drift_is_where_theory_has_it_on_two_ranks():
    settings = ("--set", "D=0.005", "--set", "r=10", "--depth", 0, "--no-plots")
    over = ("--parameter", "r", "--range", 10, 50.1)
    (point,) = cli_json("continue", FAULTS / "drift-stability.toml", *settings, *over, ranks=2)[
        "points"
    ]
    assert abs(point["value"] - (50 + 0.005 * np.pi**2)) < 2 * point["error"] < 0.01


def test_eigenvalues_far_from_a_stiff_rate_converge():
    found = crossdiff.steady(
        fault("saturating-uptake", **{"domain.cells": 1000, "domain.degree": 4})
    )
    mean = crossdiff.open_result(found.folder).series["s_mean"][0]
    assert found.stable and mean == pytest.approx(0.453722, rel=1e-6)


def test_the_error_of_a_fold_on_a_coarse_mesh_is_known(case_file):
    path = case_file(
        equations={"u": "laplace(u) + lam*exp(u)"},
        parameters={"lam": 3},
        domain={"shape": "interval", "size": 1, "cells": 16, "degree": 1},
        boundary={"all": {"u": {"value": 0}}},
        initial={"u": 0},
    )
    diagram = crossdiff.follow_branches(path, "lam", (3, 4))
    (fold,) = diagram.folds
    assert 1 / 3 < fold.error / abs(fold.value - 3.513830719) < 3
    assert any("fold point near lam = 3.5" in warning for warning in diagram.warnings)


@pytest.mark.parametrize("tolerance", [1e-4, pytest.param(1e-6, marks=pytest.mark.slow)])
def test_the_l_shape_s_eigenvalue_takes_a_tenth_of_the_unknowns_of_equal_cells(
    case_file, tmp_path, tolerance
):
    def solved(**domain):
        path = case_file(
            equations={"u": "laplace(u)"},
            domain={"mesh": str(write_l_shape(tmp_path)), "degree": 3} | domain,
            boundary={"all": {"u": {"value": 0}}},
            initial={"u": 0},
        )
        found = crossdiff.steady(path, eigenvalues=1)
        return abs(found.eigenvalues[0].real / L_SHAPE_EIGENVALUE + 1), found.unknowns

    error, unknowns = solved(tolerance=tolerance)
    assert error < tolerance
    # Equal cells converge as unknowns^(-2/3), which the last two confirm.
    (first, fewer), (second, more) = solved(refine=1), solved(refine=2)
    assert np.log(first / second) / np.log(more / fewer) == pytest.approx(2 / 3, abs=0.03)
    assert more * (second / tolerance) ** 1.5 > (10 if tolerance < 1e-5 else 3) * unknowns

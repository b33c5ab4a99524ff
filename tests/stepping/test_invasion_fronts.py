"""Fronts that run into an unstable state."""

import numpy as np
import pytest

import crossdiff
from helpers import SCHNAKENBERG, cli_json, scattered


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_round_off_starts_no_false_front_ahead_of_an_invasion(case_file, ranks):
    wave = "(1 + exp((x - 15 - 5*t/sqrt(6))/sqrt(6)))^-2"
    path = case_file(
        equations={"u": "laplace(u) + u*(1 - u)"},
        domain={"shape": "rectangle", "size": [160, 4]},
        initial={"u": wave},
        time={"end": 45},
    )
    assert not cli_json("run", path, "--out", "run", "--no-plots", ranks=ranks)["warnings"]
    x = np.linspace(0, 160, 321)
    exact = (1 + np.exp((x - 15 - 225 / np.sqrt(6)) / np.sqrt(6))) ** -2
    assert (
        np.abs(
            crossdiff.open_result("run").sample(np.column_stack([x, 0 * x + 1]))["u"] - exact
        ).max()
        < 2e-3
    )


def test_the_nodal_lines_of_a_standing_wave_are_no_front(run):
    result = run(
        SCHNAKENBERG,
        domain={"shape": "rectangle", "size": ["8*pi", 8], "cells": [16, 4], "degree": 4},
        initial={"u": "u_eq + 0.01*sin(2*x)", "v": "v_eq"},
        time={"end": 0.01},
    )
    assert result.summary["linear_solver"] == "fast-diagonalization"
    assert not result.warnings


def test_the_iterative_solver_returns_once_a_front_has_passed(run):
    tables = {
        "equations": {"u": "laplace(u) + u*(1 - u)"},
        "domain": {"shape": "rectangle", "size": [60, 4], "cells": [30, 2], "degree": 4},
        "initial": {"u": "exp(-x^2/8)"},
        "time": {"end": 36},
    }
    chosen, factorised = run(tables), run(tables, solver={"linear": "direct"})
    assert chosen.summary["linear_solver"] == "fast-diagonalization"
    assert not chosen.warnings
    points = scattered([60, 4])
    assert chosen.sample(points)["u"] == pytest.approx(factorised.sample(points)["u"], abs=1e-5)


def test_a_front_that_the_mesh_or_the_solver_may_spoil_is_reported(run):
    warnings = run(
        equations={"u": "laplace(u) + u*(1 - u)"},
        domain={"shape": "rectangle", "size": [100, 10], "cells": [25, 3], "degree": 4},
        initial={"u": "exp(-x^2/40)"},
        time={"end": 1},
        solver={"linear": "krylov"},
    ).warnings
    assert "false fronts" in warnings[0] and "too coarse for a front" in warnings[1]

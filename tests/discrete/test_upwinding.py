"""Drift gives no wiggles at any Péclet number, and keeps its order on smooth solutions."""

import numpy as np
import pytest

import crossdiff
from helpers import FAULTS, cli_json
from known_answers import true_error

DRIFT = {"equations": {"u": "e*laplace(u) - div(u*grad(x))"}, "parameters": {"e": 1e-6}}


def test_drift_into_a_wall_piles_up_in_its_layer_on_two_ranks():
    summary = cli_json("run", FAULTS / "drift-into-a-wall.toml", "--no-plots", ranks=2)
    result = crossdiff.open_result(summary["folder"])
    assert true_error(result, lambda x, y, z, t: 1000 * np.exp(1000 * (x - 1)), 5) < 1e-3
    (hint,) = result.warnings
    assert result.series["c_min"].min() >= 0 and "runs into a wall" in hint
    assert result.series["c_total"] == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("solve", [crossdiff.steady, crossdiff.simulate])
def test_a_layer_that_a_kept_mesh_cannot_hold_is_smeared_and_reported(case_file, degree, solve):
    path = case_file(
        DRIFT,
        domain={"shape": "interval", "size": 1, "cells": 20, "degree": degree},
        boundary={"all": {"u": {"value": "1 + x"}}},
        initial={"u": "1 + x"},
        time={"end": 3},
    )
    result = crossdiff.open_result(solve(path).folder)
    values = result.sample(np.linspace(0, 1, 401))["u"]
    assert np.diff(values).min() > -1e-3 and values.min() > 1 - 3e-3
    assert any("too coarse for the solution" in warning for warning in result.warnings)


def test_a_smooth_wave_is_carried_at_full_order(run):
    def error(cells):
        result = run(
            DRIFT,
            domain={"shape": "interval", "size": 6, "cells": cells, "degree": 3},
            boundary={"all": {"u": {"value": "2 + exp(-e*t)*sin(x - t)"}}},
            initial={"u": "2 + sin(x)"},
            time={"end": 1, "tolerance": 1e-9},
        )
        return true_error(result, lambda x, y, z, t: 2 + np.exp(-1e-6 * t) * np.sin(x - t), 1)

    assert np.log2(error(8) / error(16)) > 3.5

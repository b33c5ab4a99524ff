"""`run --check`."""

import meshio
import numpy as np
import pytest

import crossdiff
from helpers import cli_json
from models import HEAT


@pytest.mark.parametrize(("ranks", "mesh"), [(1, False), (2, False), (1, True)])
def test_check_estimates_the_true_error(case_file, ranks, mesh):
    line = np.linspace(0, 1, 5)
    meshio.write(
        "line.vtu",
        meshio.Mesh(np.outer(line, [1, 0, 0]), [("line", [[i, i + 1] for i in range(4)])]),
    )
    domain = {"mesh": "line.vtu"} if mesh else {"shape": "interval", "size": 1, "cells": 4}
    path = case_file(
        HEAT, domain=domain, initial={"u": "cos(2*pi*x)"}, time={"end": 0.1, "save": [0.05]}
    )
    summary = cli_json("run", path, "--check", "--out", "run", "--no-plots", ranks=ranks)
    points = np.linspace(0, 1, 400)
    assert [row["time"] for row in summary["check"]] == [0, 0.05, 0.1]
    for row in summary["check"]:
        exact = np.cos(2 * np.pi * points) * np.exp(-4 * np.pi**2 * row["time"])
        error = crossdiff.open_result("run").sample(points, row["time"])["u"] - exact
        assert 0.5 < row["error"]["u"] / (np.linalg.norm(error) / np.linalg.norm(exact)) < 2
    assert "not resolved" in summary["warnings"][-1]

"""The choice of linear solver, and the preconditioners for any mesh."""

import math

import numpy as np
import pytest
from scipy import special

import crossdiff
from helpers import SCHNAKENBERG, cli_json, relative_error, scattered
from models import FARSHID_1


@pytest.mark.parametrize(
    ("domain", "method"),
    [
        ({"shape": "rectangle", "size": [16, 12]}, "fast-diagonalization"),
        ({"shape": "disk", "radius": 8}, "multigrid"),
    ],
)
def test_krylov_iterations_hardly_grow_with_the_mesh(run, domain, method):
    counts = []
    for cells in (12, 48):
        summary = run(
            SCHNAKENBERG,
            domain=domain | {"cells": cells, "degree": 2},
            initial={"u": "1 + 0.3*cos(x)*cos(y)", "v": 0.9},
            time={"end": 2, "tolerance": 1e-3},
            solver={"linear": "krylov"},
        ).summary
        assert summary["linear_solver"] == method
        counts.append(summary["linear_iterations"] / summary["linear_solves"])
    assert counts[1] < counts[0] + 4


@pytest.mark.slow
@pytest.mark.parametrize("boundary", [{}, {"all": {"u": {"value": 0.07}}}])
def test_multigrid_agrees_with_a_factorisation_under_strong_cross_diffusion(run, boundary):
    sharp = "tanh(3*cos(0.3*x)*cos(0.2*y))"
    results = [
        run(
            FARSHID_1,
            domain={"shape": "disk", "radius": 14, "cells": 24},
            boundary=boundary,
            initial={"u": f"0.075 + 0.07*{sharp}", "v": f"2.05 + 0.25*{sharp}"},
            time={"end": 2},
            solver={"linear": linear},
        )
        for linear in ("krylov", "direct")
    ]
    assert results[0].summary["linear_iterations"] < 12 * results[0].summary["linear_solves"]
    assert relative_error(*(result.sample(scattered([9, 9]))["u"] for result in results)) < 1e-4


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_multigrid_agrees_with_a_factorisation_if_one_species_is_held(run, path):
    chosen, direct = (
        run(
            FARSHID_1,
            domain={"shape": "disk", "radius": 14, "cells": 30, "degree": 2},
            boundary={"all": {"u": {"value": 0.03}}},
            initial={"u": "0.03 + 0.01*cos(0.3*x)*cos(0.2*y)", "v": 1.25},
            time={"end": 1},
            solver={"linear": linear, "path": path},
        )
        for linear in ("krylov", "direct")
    )
    assert chosen.summary["linear_solver"] == "multigrid"
    points = scattered([9, 9])
    assert relative_error(chosen.sample(points)["u"], direct.sample(points)["u"]) < 1e-4


def test_multigrid_on_two_ranks_solves_for_a_bessel_mode(case_file):
    """On the unit disk, J₀(j r) with a zero on the rim decays at the rate j²."""
    root = special.jn_zeros(0, 1)[0]
    terms = (
        f"({(-(root**2) / 4) ** n / math.factorial(n) ** 2})*(x^2 + y^2)^{n}" for n in range(10)
    )
    case = case_file(
        equations={"u": "div((1 + 1e-30*u)*grad(u))"},
        domain={"shape": "disk", "radius": 1, "cells": 12, "degree": 3},
        boundary={"all": {"u": {"value": 0}}},
        initial={"u": " + ".join(terms)},
        time={"end": 0.2},
        solver={"linear": "krylov"},
    )
    summary = cli_json("run", case, "--out", "disk", "--no-plots", ranks=2)
    assert (summary["linear_solver"], summary["path"]) == ("multigrid", "general")
    assert summary["linear_iterations"] < 8 * summary["linear_solves"]
    points = scattered([0.7, 0.7])
    exact = special.j0(root * np.hypot(*points.T)) * np.exp(-0.2 * root**2)
    assert relative_error(crossdiff.open_result("disk").sample(points)["u"], exact) < 1e-4


def test_a_preconditioner_that_does_not_suit_gives_way(run):
    result = run(
        equations={"u": "div(10^(5*sin(9*x)*sin(7*y))*grad(u))"},
        domain={"shape": "rectangle", "size": [1, 1], "cells": 16},
        initial={"u": "x"},
        time={"end": 1e5, "tolerance": 1e-3},
    )
    assert result.summary["linear_solver"] == "direct"
    assert result.sample([[0.3, 0.3]])["u"] == pytest.approx(0.5, abs=1e-4)

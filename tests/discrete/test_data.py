"""Data that are narrow or jump in space are found, and integrated rightly."""

import math

import numpy as np
import pytest

import crossdiff
from helpers import FAULTS, cli_json


def fault(name, **settings):
    return crossdiff.simulate(crossdiff.load_case(FAULTS / f"{name}.toml", settings))


@pytest.mark.parametrize("settings", [{}, {"w": 1e-7}, {"domain.cells": 5}])
def test_a_narrow_source_brings_its_whole_mass(settings):
    result = fault("narrow-source", **settings)
    assert result.series["a_total"][-1] == pytest.approx(2, rel=1e-7)
    balance = result.summary["mass_balance"]["a"]
    assert [balance["change"], balance["supplied"]] == pytest.approx([1, 1], rel=1e-7)


@pytest.mark.parametrize("path", ["tuned", "general"])
@pytest.mark.parametrize("cells", [None, 7])
def test_a_band_source_brings_its_whole_mass(path, cells):
    series = fault("band-source", **{"solver.path": path, "domain.cells": cells}).series
    exact = 0.02 * (math.exp(-1.65) - math.exp(-2.05))
    assert series["a_total"][-1] + series["b_total"][-1] == pytest.approx(exact, rel=1e-7)


SPOT = "heaviside(0.013^2 - (x - 0.31)^2 - (y - 0.47)^2)"
SQUARE = {"shape": "rectangle", "size": [1, 1], "cells": 5}


@pytest.mark.parametrize(
    ("domain", "ranks"), [(SQUARE, 1), ({"shape": "disk", "radius": 1, "cells": 6}, 2)]
)
@pytest.mark.slow
def test_a_spot_between_the_nodes_counts_as_a_source_and_as_initial_data(case_file, domain, ranks):
    path = case_file(
        equations={"u": f"laplace(u) + {SPOT}", "v": "laplace(v)"},
        domain=domain,
        initial={"u": 0, "v": SPOT},
        time={"end": 1},
    )
    series = crossdiff.open_result(
        cli_json("run", path, "--no-plots", ranks=ranks)["folder"]
    ).series
    for name in "uv":
        assert series[f"{name}_total"][-1] == pytest.approx(np.pi * 0.013**2, rel=1e-4)
        assert series[f"{name}_min"].min() >= 0


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_narrow_inlet_lets_in_its_whole_flow(run, path):
    result = run(
        equations={"u": "laplace(u)"},
        domain=SQUARE,
        boundary={"left": {"u": {"flux": "2*t*heaviside(0.004 - abs(y - 0.437))"}}},
        initial={"u": 1},
        time={"end": 1},
        solver={"path": path},
    )
    assert result.series["u_total"][-1] - 1 == pytest.approx(0.008, rel=2e-4)


def test_a_narrow_source_that_moves_brings_its_whole_mass(run):
    result = run(
        equations={"u": "laplace(u) + exp(-((x - 0.2 - t/2)/1e-3)^2)/(1e-3*sqrt(pi))"},
        domain={"shape": "interval", "size": 1, "cells": 8},
        initial={"u": 0},
        time={"end": 1},
    )
    assert result.series["u_total"][-1] == pytest.approx(1, rel=1e-6)


BARRIER = {
    "equations": {"u": "div((1 - 0.9999*heaviside(1e-8 - (x - 0.4321)^2))*grad(u))"},
    "boundary": {"left": {"u": {"value": 0}}, "right": {"u": {"value": 1}}},
    "initial": {"u": "x"},
}


def test_a_thin_barrier_holds_back_the_flow(case_file):
    found = crossdiff.steady(case_file(BARRIER, domain={"shape": "interval", "size": 1}))
    resistance = 1 - 2e-4 + 2e-4 / 1e-4
    assert crossdiff.open_result(found.folder).sample([0.3])["u"] == pytest.approx(0.3 / resistance)
    assert not found.warnings


def test_a_mesh_that_is_kept_and_misses_a_barrier_is_reported(case_file):
    found = crossdiff.steady(
        case_file(BARRIER, domain={"shape": "interval", "size": 1, "cells": 9})
    )
    assert "[equations] u: the mesh is too coarse for these data" in found.warnings[0]

"""Densities stay non-negative where their equations keep them so, with their mass."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crossdiff
from crossdiff.case.case import Domain
from crossdiff.discrete.data.bounds import non_negative
from crossdiff.discrete.data.projection import Projector
from crossdiff.discrete.data.quadrature import Quadrature
from crossdiff.discrete.space import Space
from crossdiff.runtime.libraries import MPI
from helpers import FAULTS, cli_json


def fault(name, **settings):
    return crossdiff.load_case(FAULTS / f"{name}.toml", settings)


@given(st.sampled_from(["interval", "rectangle", "disk"]), st.integers(1, 4), st.integers(0, 99))
def test_lifting_keeps_the_mass_and_leaves_empty_places_empty(shape, degree, seed):
    size = (1, 2) if shape == "rectangle" else (1,)
    space = Space(Domain(shape, size, cells=(5,) * len(size), degree=degree), MPI.COMM_SELF)
    weights, generator = Projector(Quadrature(space)).weights, np.random.default_rng(seed)
    values = generator.uniform(-0.1, 1, space.owned) * (
        empty := generator.random(space.owned) > 0.2
    )
    lifted = non_negative(space, values, weights, np.empty(0, int))
    assert lifted.min() >= 0 and not lifted[~empty].any()
    assert weights @ lifted == pytest.approx(weights @ values, rel=1e-13)


@pytest.mark.parametrize("power", [1.5, 2])
def test_a_porous_medium_spreads_without_a_negative_value(power):
    result = crossdiff.simulate(fault("porous-medium", m=power, **{"time.end": 4}))
    assert result.series["u_min"].min() == 0 and not result.warnings
    assert result.series["u_total"] == pytest.approx(8 / np.sqrt(3), rel=1e-9)
    assert result.sample(np.linspace(0, 30, 3001))["u"].min() == 0


@pytest.mark.slow
def test_ratio_dependent_predation_invades_empty_land_on_two_ranks():
    summary = cli_json("run", FAULTS / "ratio-dependent.toml", "--no-plots", ranks=2)
    result = crossdiff.open_result(summary["folder"])
    series = result.series
    assert min(series["u_min"].min(), series["v_min"].min()) == 0 and series["u_max"].max() <= 1
    # The prey lead at Fisher's speed, which is approached as 2 - 3/(2t).
    x = np.linspace(0, 200, 4001)
    before, after = (x[result.sample(x, t)["u"] > 0.1].max() for t in (50, 60))
    assert (after - before) / 10 == pytest.approx(2 - 1.5 / 55, abs=0.02)
    assert not result.warnings


def test_a_tiny_number_in_the_denominators_changes_nothing():
    exact = fault("ratio-dependent", **{"time.end": 20})
    changed = {
        f"equations.{name}": text.replace("(u+v)", "(u + v + 1e-12)")
        for name, text in zip("uv", exact.model.equations, strict=True)
    }
    first, second = (
        crossdiff.simulate(c).series for c in (exact, crossdiff.load_case(exact, changed))
    )
    assert second["v_total"][-1] == pytest.approx(first["v_total"][-1], rel=1e-4)


def test_a_herd_dies_out_in_finite_time_and_its_predator_decays():
    result = crossdiff.simulate(fault("herd-extinction", **{"time.end": 50}))
    t, prey = result.series["t"], result.series["u_max"]
    assert t[prey < 1e-12][0] == pytest.approx(18.7, abs=0.1) and prey[-1] == 0
    before, after = (result.sample([3.0], when)["v"][0] for when in (25, 50))
    assert after / before == pytest.approx(np.exp(-10), rel=0.01)
    assert result.series["u_min"].min() == 0 and not result.warnings


@pytest.mark.parametrize(("rate", "mean"), [(1, 0.453722), (100, 0.450139)])
def test_saturating_uptake_does_not_cross_its_pole(rate, mean):
    case = fault("saturating-uptake", q=rate)
    found = crossdiff.steady(case)
    assert found.stable and not found.warnings
    for result in (crossdiff.simulate(case), crossdiff.open_result(found.folder)):
        assert result.series["s_mean"][-1] == pytest.approx(mean, rel=5e-5)
        assert result.series["s_min"].min() >= 0 and not result.warnings


def test_a_harvest_that_the_stock_cannot_bear_turns_it_negative(run):
    result = run(equations={"u": "-1"}, initial={"u": 1}, time={"end": 3})
    assert result.series["u_min"][-1] == pytest.approx(-2)
    assert "u turns negative" in result.warnings[0]


def test_a_dead_core_is_found_as_a_steady_state(case_file):
    path = case_file(
        equations={"u": "laplace(u) - 48*sqrt(u)"},
        domain={"shape": "interval", "size": 1},
        boundary={"left": {"u": {"value": 1}}},
        initial={"u": 1},
    )
    x, result = np.linspace(0, 1, 41), crossdiff.open_result(crossdiff.steady(path).folder)
    assert result.sample(x)["u"] == pytest.approx(np.maximum(1 - 2 * x, 0) ** 4, abs=1e-6)


def test_a_narrow_harvest_between_the_nodes_is_not_mistaken_for_an_undershoot(run):
    result = run(
        equations={"u": "laplace(u) - 1e4*heaviside(5e-5 - abs(x - 0.437))"},
        domain={"shape": "interval", "size": 1, "cells": 8},
        initial={"u": 0.5},
        time={"end": 1},
    )
    assert result.series["u_total"][-1] == pytest.approx(-0.5, rel=1e-6)

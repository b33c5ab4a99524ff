"""Runs, steady states, branches and sweeps give the same results in any units."""

import numpy as np
import pytest

import crossdiff
from helpers import FAULTS, relative_error, scattered
from rescaling import Units

BRUSSELATOR = {
    "equations": {
        "u": "laplace(u) + 2 - (b + 1)*u + u^2*v",
        "v": "laplace(8*v + u/4) + b*u - u^2*v",
    },
    "parameters": {"b": 4},
    "domain": {"shape": "interval", "size": 4},
    "initial": {"u": "2 + 0.8*cos(pi*x/4)", "v": "b/2"},
    "time": {"end": 8},
}
RUNS = {
    "pattern": BRUSSELATOR,
    "square": BRUSSELATOR
    | {"domain": {"shape": "rectangle", "size": [4, 3], "cells": [6, 5], "degree": 4}},
    "pulse into nothing, then taxis": {
        "equations": {
            "u": "laplace(u) + 50*heaviside(t - 1)*heaviside(1.1 - t)*exp(-100*(x - 1)^2) - u",
            "v": "0.02*laplace(v) - div(v*grad(u))",
        },
        "domain": {"shape": "interval", "size": 4},
        "initial": {"u": 0, "v": 1},
        "time": {"end": 2},
    },
}
SEEDS = (1, 2, 3)


@pytest.mark.parametrize("name", RUNS)
def test_run(run, name):
    tables = RUNS[name]
    usual, points = run(tables), scattered(np.atleast_1d(tables["domain"]["size"]))
    for seed in SEEDS:
        units = Units.drawn(tables, seed)
        result = run(units.rescaled(tables))
        values = units.original(result.sample(points * units.length))
        for species, expected in usual.sample(points).items():
            assert relative_error(values[species], expected) < 1e-4
        assert (result.outcome.kind, len(result.warnings)) == (
            usual.outcome.kind,
            len(usual.warnings),
        )
        assert result.steps == pytest.approx(usual.steps, rel=0.15)
        assert result.error_estimate == pytest.approx(usual.error_estimate, rel=0.5)


LOGISTIC = {
    "equations": {"u": "laplace(u) + b*u*(1 - u)", "v": "laplace(v) + u - v"},
    "parameters": {"b": 0.5},
    "domain": {"shape": "interval", "size": "pi", "cells": 8, "degree": 4},
    "boundary": {"all": {"u": {"value": 0}}},
    "initial": {"u": 0, "v": 0},
}


@pytest.mark.parametrize("tables", [BRUSSELATOR, LOGISTIC | {"initial": {"u": "sin(x)", "v": 1}}])
def test_steady(case_file, tables):
    usual = crossdiff.steady(case_file(tables))
    for seed in SEEDS:
        units = Units.drawn(tables, seed)
        found = crossdiff.steady(case_file(units.rescaled(tables)))
        assert (found.stable, found.pattern, found.warnings) == (usual.stable, usual.pattern, ())
        assert np.array(found.eigenvalues) * units.time == pytest.approx(
            usual.eigenvalues, rel=1e-6
        )
        assert units.original(found.maximum) == pytest.approx(usual.maximum, rel=1e-6)


@pytest.mark.parametrize(
    ("tables", "ends"),
    [(BRUSSELATOR | {"initial": None, "parameters": {"b": 3}}, (3, 3.6)), (LOGISTIC, (0.5, 1.5))],
)
@pytest.mark.slow
def test_continue(case_file, tables, ends):
    usual = crossdiff.follow_branches(case_file(tables), "b", ends)
    assert len(usual.branches) > 1
    for seed in SEEDS[:2]:
        units = Units.drawn(tables, seed, ["b"])
        found = crossdiff.follow_branches(
            case_file(units.rescaled(tables)), "b", units.values("b", ends)
        )
        values = units.values("b", [point.value for point in usual.points])
        assert [point.value for point in found.points] == pytest.approx(values, rel=1e-6, abs=0)
        assert [b.pattern for b in found.branches] == [b.pattern for b in usual.branches]
        assert not found.warnings
        for ours, theirs in zip(found.branches, usual.branches, strict=True):
            assert units.original(ours.points[-1].mean) == pytest.approx(
                theirs.points[-1].mean, rel=1e-5
            )


def test_sweep(case_file):
    tables = BRUSSELATOR | {"time": {"end": 60}, "sweep": {"b": [2, 4]}}
    units = Units.drawn(tables, 1, ["b"])
    usual, found = (crossdiff.sweep(case_file(each)) for each in (tables, units.rescaled(tables)))
    outcomes = [point.outcome for point in usual.points]
    assert [point.outcome for point in found.points] == outcomes and len(set(outcomes)) == 2


def test_a_minute_ramp_is_not_uniform(case_file):
    path = case_file(
        equations={"u": "laplace(u)"},
        domain={"shape": "interval", "size": 1},
        boundary={"all": {"u": {"value": "1e-20*x"}}},
        initial={"u": 0},
    )
    found = crossdiff.steady(path)
    assert not found.uniform and found.maximum["u"] == pytest.approx(1e-20, abs=0)


@pytest.mark.parametrize("size", [1e-9, 1e20])
def test_the_brusselator_in_si_units_has_its_steady_state(size):
    usual, found = (
        crossdiff.steady(crossdiff.load_case(FAULTS / "si-units.toml", {"C": c})) for c in (1, size)
    )
    assert found.eigenvalues == pytest.approx(usual.eigenvalues, rel=1e-6)
    assert found.maximum["u"] / size == pytest.approx(usual.maximum["u"], rel=1e-6)


def test_a_minute_steady_state_is_found_from_a_guess_of_zero(case_file):
    path = case_file(
        equations={"u": "1e-18*laplace(u) + 1e-3*(1e-15 - u)"},
        domain={"shape": "interval", "size": 1e-7},
        boundary={"left": {"u": {"value": 0}}},
        initial={"u": 0},
    )
    assert crossdiff.steady(path).maximum["u"] / 1e-15 == pytest.approx(1 - 1 / np.cosh(10**0.5))

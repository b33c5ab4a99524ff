"""Finding steady states."""

import numpy as np
import pytest
from scipy.optimize import brentq

import crossdiff
from helpers import MODE_2_SPECTRUM, assert_is_mode_2, cli, cli_json, refusal
from models import BRATU, XU_FU, changed, interval


@pytest.mark.parametrize(("ranks", "path"), [(1, "tuned"), (2, "tuned"), (1, "general")])
def test_xu_and_fus_mode_2_state_and_spectrum(case_file, ranks, path):
    found = cli_json(
        "steady",
        case_file(XU_FU, solver={"path": path}),
        "--mode",
        2,
        "--out",
        "out",
        "--no-plots",
        ranks=ranks,
    )
    assert_is_mode_2("out")
    assert found["stable"] and found["residual"] < 1e-10 and not found["uniform"]
    assert [complex(*pair) for pair in found["eigenvalues"][:3]] == pytest.approx(
        MODE_2_SPECTRUM, abs=2e-7
    )


def test_unstable_and_uniform_states_are_found_and_named(case_file):
    assert (
        "landed on a uniform state: unstable, with 2"
        in cli("steady", case_file(XU_FU), "--no-plots").stdout
    )
    third = crossdiff.steady(case_file(XU_FU), mode=3)
    assert (third.pattern, third.stable, third.unstable) == ("mode 3", False, 1)


def test_a_steady_state_starts_from_a_stored_run(case_file, run):
    stored = run(XU_FU, initial={"u": "u_eq*(1 + 0.1*cos(2*x))", "v": "v_eq"}, time={"end": 150})
    cli(
        "steady",
        case_file(XU_FU, domain=interval("pi") | {"cells": 50, "degree": 4}),
        "--from",
        stored.folder,
        "--out",
        "out",
    )
    assert_is_mode_2("out")


def test_pseudo_transient_steps_take_over_where_newton_fails(case_file):
    # Newton's method runs away to infinity from the far side of the hump.
    tables = {
        "equations": {"u": "laplace(u) - (u - 1)*exp(-(u - 1)^2/8)"},
        "initial": {"u": "4.5 + 0.1*cos(pi*x)"},
    }
    found = crossdiff.steady(case_file(tables, domain=interval(1)))
    assert found.method == "pseudo-transient continuation" and found.maximum["u"] == pytest.approx(
        1
    )


def test_deflation_finds_both_of_bratus_solutions(case_file):
    found = crossdiff.steady(case_file(BRATU), deflate=5).solutions
    thetas = (brentq(lambda t: t - 2**0.5 * np.cosh(t / 4), *ends) for ends in ((0, 4), (4, 20)))
    assert [s.maximum["u"] for s in found] == pytest.approx(
        [2 * np.log(np.cosh(t / 4)) for t in thetas], rel=1e-7
    )
    assert [s.stable for s in found] == [True, False]


@pytest.mark.slow
def test_deflation_collects_xu_and_fus_patterns_on_two_ranks(case_file):
    found = cli_json("steady", case_file(XU_FU), "--deflate", 5, "--no-plots", ranks=2)["solutions"]
    assert sorted(s["pattern"] for s in found) == [
        "mode 2",
        "mode 2",
        "mode 3",
        "mode 3",
        "uniform",
    ]


def test_no_solution_is_a_failure_and_nothing_is_reported(case_file, tmp_path):
    assert "no steady state was found" in refusal(
        "steady", case_file(changed(BRATU, lam=4)), "--out", "out", status=3
    )
    assert not (tmp_path / "out/solution.pvd").exists()


@pytest.mark.slow
def test_an_ode_keeps_its_options_on_two_ranks(case_file):
    equations = {name: f"1 - {rate}*{name}" for rate, name in enumerate("uvw", 1)}
    found = cli_json("steady", case_file(equations=equations), "--eigenvalues", 2, ranks=2)
    assert [complex(*pair) for pair in found["eigenvalues"]] == pytest.approx([-1, -2])


def test_kinetics_with_a_zero_on_their_diagonal_are_solved():
    equations = {"p": "-q - r", "q": "p + 0.2*q", "r": "0.2 + r*(p - 2)"}
    start = {"p": 0.02, "q": -0.1, "r": 0.1}
    case = crossdiff.load_case({"signed": True, "equations": equations, "initial": start})
    assert crossdiff.steady(case).maximum["p"] == pytest.approx(1 - 0.96**0.5)

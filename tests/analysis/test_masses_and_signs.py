"""Equilibria that a conserved mass selects, and those of signed species."""

import math

import numpy as np
import pytest

import crossdiff
from analysis.wider_models import CAHN_HILLIARD, FITZHUGH_NAGUMO, MINIMAL_KELLER_SEGEL, SIRS
from helpers import ROOT, cli
from models import interval

EXCHANGE = {"equations": {"u": "laplace(u) + v - u^2", "v": "laplace(v) + e*(u^2 - v)"}}
HEAT = {"equations": {"u": "laplace(u)"}}
MESH = min((ROOT / "meshes").glob("*.msh"))


def states(result):
    return np.array([list(found.state.values()) for found in result.equilibria])


def test_an_epidemic_keeps_its_population(analyze):
    result = analyze(SIRS)
    assert states(result) == pytest.approx(np.array([(1, 0, 0), (1 / 2, 1 / 6, 1 / 3)]))
    assert result.masses == ("S + I + R = 1",)
    endemic = result.equilibria[1]
    assert endemic.conserved == (False, False, True) and endemic.eigenvalues[2] == 0
    assert np.poly(endemic.eigenvalues[:2]) == pytest.approx([1, 5 / 6, 1 / 2])
    assert endemic.type == "stable focus" and endemic.stable_on_domain


def test_the_equilibrium_table_wins_over_the_initial_data(analyze):
    result = analyze(SIRS, equilibrium={"S": 1, "I": 1, "R": 1.5})
    assert states(result)[1] == pytest.approx([0.5, 1, 2])
    assert states(analyze(SIRS, equilibrium={"I": 1}))[1].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("domain", "formula", "mean"),
    [
        (interval(2) | {"origin": 1}, "x^2 + noise()*x", 13 / 3),
        ({"shape": "box", "size": [1, 2, 3]}, "exp(x)*y*z^2", 3 * (math.e - 1)),
        ({"shape": "disk", "radius": 2, "origin": [1, 0]}, "x^2 + y^2", 3),
        ({"shape": "sphere", "radius": 3}, "z^2 + x^2", 6),
    ],
)
def test_the_mass_is_the_mean_of_the_initial_formula(analyze, domain, formula, mean):
    result = analyze(HEAT, domain=domain, initial={"u": formula})
    assert states(result)[0, 0] == pytest.approx(mean, rel=1e-10)


@pytest.mark.slow
def test_masses_come_from_mesh_files_and_stored_data_too(analyze, run, tmp_path):
    (tmp_path / "start.csv").write_text("x,u\n0,1\n1,3\n2,1\n")
    domain = interval(2) | {"cells": 8}
    stored = analyze(HEAT, domain=domain, initial={"from": "start.csv"})
    assert states(stored)[0, 0] == pytest.approx(2, rel=1e-6)
    tables = HEAT | {"domain": {"mesh": str(MESH)}, "initial": {"u": "1 + x^2"}}
    mean = run(tables, time={"end": 1e-3}).series["u_mean"][0]
    assert states(analyze(tables))[0, 0] == pytest.approx(mean, rel=1e-4)


@pytest.mark.slow
def test_a_run_starts_from_the_equilibrium_of_a_given_mass(run, analyze):
    tables = EXCHANGE | {"parameters": {"e": 2}, "initial": {"u": "u_eq", "v": "v_eq"}}
    series = run(tables, equilibrium={"u": 4, "v": 0}, time={"end": 1}).series
    assert (series["u_mean"][0], series["v_mean"][0]) == pytest.approx((2, 4))
    with pytest.raises(crossdiff.InputError, match=r"conserve u \+ 0.5 v.*\[equilibrium\]"):
        run(tables, time={"end": 1})


def test_a_scan_follows_a_law_and_a_mass_that_change_with_its_parameter(case_file):
    path = case_file(EXCHANGE, parameters={"e": 1}, initial={"u": "e", "v": 3})
    (branch,) = crossdiff.scan(path, "e", (0.5, 4)).branches
    e, (u, v) = np.array(branch.values), np.array([[*s.values()] for s in branch.states]).T
    assert u + v / e == pytest.approx(e + 3 / e) and v == pytest.approx(u**2)


def test_the_first_mode_of_minimal_keller_segel(case_file):
    result = crossdiff.scan(case_file(MINIMAL_KELLER_SEGEL), "chi", (0.1, 2))
    assert [point.kind for point in result.points] == ["long-wave", "mode"]
    expected = [1, 1 + (math.pi / 3) ** 2]
    assert [2 * point.value for point in result.points] == pytest.approx(expected, rel=1e-9)


def test_cahn_hilliard_separates_within_the_spinodal(analyze, case_file):
    (found,) = analyze(CAHN_HILLIARD).equilibria
    assert found.state == {"u": -0.2} and found.stable_without_diffusion
    assert found.unstable_band == pytest.approx((0, 88)) and found.unstable_modes == 2
    result = crossdiff.scan(case_file(CAHN_HILLIARD), "m", (-1, 1))
    ends = [point.value for point in result.of_kind("long-wave")]
    assert ends == pytest.approx([-(3**-0.5), 3**-0.5], rel=1e-9) and not result.warnings


@pytest.mark.parametrize(("rate", "root"), [("u - u^3", 1), ("tanh(u) - u*tanh(2)/2", 2)])
def test_an_odd_model_has_its_negative_equilibria(analyze, rate, root):
    result = analyze(equations={"u": f"laplace(u) + {rate}"})
    assert sorted(states(result)[:, 0]) == pytest.approx([-root, 0, root])
    assert "positive" not in result.summary and "negative" not in result.summary


def test_a_signed_fold_has_both_its_halves(case_file):
    path = case_file(equations={"u": "r - u^2"}, parameters={"r": 1}, signed=True)
    result = crossdiff.scan(path, "r", (-1, 1))
    assert [(p.kind, p.value) for p in result.points] == [("fold", pytest.approx(0, abs=1e-12))]
    ends = sorted(result.branches[0].states[end]["u"] for end in (0, -1))
    assert ends == pytest.approx([-1, 1])


@pytest.mark.slow
def test_the_hopf_point_of_fitzhugh_nagumo_is_at_a_negative_state(case_file):
    result = crossdiff.scan(case_file(FITZHUGH_NAGUMO), "I", (-1, 1), orbits=False)
    v = -math.sqrt(1 - 0.064)
    (hopf,) = result.points
    assert (hopf.value, hopf.state["v"]) == pytest.approx(((v + 0.7) / 0.8 - v + v**3 / 3, v))
    assert not result.warnings


@pytest.mark.parametrize(("near", "start"), [({}, 1), ({"u": -0.8}, -1), ({"u": 0.1}, 0)])
def test_a_signed_model_starts_from_its_positive_equilibrium_unless_told(run, near, start):
    result = run(
        equations={"u": "u - u^3"}, equilibrium=near, initial={"u": "u_eq"}, time={"end": 1}
    )
    assert result.series["u_mean"][0] == start


def test_two_curves_of_a_signed_species_cross_once(case_file):
    path = case_file(equations={"u": "(u + 1)*(r - u)"}, parameters={"r": 1}, signed=True)
    result = crossdiff.scan(path, "r", (-2, 1))
    assert [(p.kind, p.value) for p in result.points] == [("transcritical", pytest.approx(-1))]
    assert len(result.branches) == 2


def test_a_line_that_the_mass_does_not_cut_stays_unclassified(analyze):
    result = analyze(SIRS, equations={"S": "-b*S*I", "I": "b*S*I - I", "R": "I"})
    assert not result.equilibria and "line or surface" in result.summary


@pytest.mark.slow
def test_two_ranks_start_from_the_mass_on_a_mesh_file(case_file, tmp_path):
    tables = MINIMAL_KELLER_SEGEL | {
        "equations": {"u": "laplace(u)", "c": "laplace(c) + u - c"},
        "constraints": None,
        "domain": {"mesh": str(MESH)},
        "initial": {"u": "1 + x^2", "c": "c_eq"},
    }
    cli("run", case_file(tables, time={"end": 1e-3}), "--out", "two", "--no-plots", ranks=2)
    series = crossdiff.open_result(tmp_path / "two").series
    assert series["c_mean"][0] == pytest.approx(series["u_mean"][0], rel=1e-4)

"""Steady states and branches with means and convolutions, against the kernels' transforms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import crossdiff
from helpers import cli_json
from models import changed, interval, square

FISHER = {
    "equations": {"u": "D*laplace(u) + u*(1 - convolve(K, u))"},
    "kernels": {"K": "heaviside(w/2 - distance)/w"},
    "parameters": {"D": 0.004, "w": 1},
    "domain": interval(1.5) | {"periodic": True},
    "initial": {"u": 1},
}


def fisher_rate(k, D, w=1):
    return -D * k**2 - np.sinc(k * w / (2 * np.pi))


@pytest.mark.parametrize(("a", "b"), [(1.5, 4), (0, 0.5)])
def test_a_mean_acts_on_the_uniform_mode_alone(case_file, a, b):
    path = case_file(
        equations={"u": "laplace(u) + a*u - b*mean(u) + 1"},
        parameters={"a": a, "b": b},
        domain=interval("pi"),
        initial={"u": 1},
    )
    found = crossdiff.steady(path, eigenvalues=4)
    assert found.minimum == pytest.approx({"u": 1 / (b - a)})
    exact = sorted([a - b, a - 1, a - 4, a - 9], reverse=True)
    assert found.eigenvalues == pytest.approx(exact, abs=1e-4) and not found.warnings


@pytest.mark.slow
def test_fisher_s_pattern_on_a_ring_is_born_where_the_transform_says_and_a_run_ends_there(
    case_file,
):
    diagram = crossdiff.follow_branches(case_file(FISHER), "D", (0.002, 0.004), max_step=0.15)
    k = 4 * np.pi / 1.5
    (point,), pattern = diagram.points, diagram.branches[1]
    assert point.value == pytest.approx(fisher_rate(k, 0) / k**2, rel=1e-4)
    assert point.multiplicity == 2 and pattern.pattern == "mode 2" and not diagram.warnings
    start = {"u": "1 + 0.5*cos(4*pi*x/1.5)"}
    result = crossdiff.simulate(
        case_file(changed(FISHER, D=0.002), initial=start, time={"end": 150})
    )
    found = crossdiff.steady(case_file(changed(FISHER, D=0.002)), mode=2)
    assert pattern.points[-1].stable and found.stable and found.neutral[0] == "translation"
    assert found.maximum == pytest.approx(pattern.points[-1].maximum, rel=1e-3)
    assert pattern.points[-1].mean["u"] == pytest.approx(result.series["u_mean"][-1], rel=1e-4)


@pytest.mark.slow
def test_a_kernel_s_width_is_continued_on_two_ranks(case_file, tmp_path):
    path = case_file(
        changed(FISHER, D=0.002, w=0.7),
        equations={"u": 'D*laplace(u) + u*(1 - convolve(K, u, "reflect"))'},
        domain=interval(0.375),
    )
    found = cli_json(
        "continue",
        path,
        "--parameter",
        "w",
        "--range",
        0.7,
        1,
        "--max-step",
        0.5,
        "--out",
        tmp_path / "out",
        ranks=2,
    )
    exact = brentq(lambda w: fisher_rate(np.pi / 0.375, 0.002, w), 0.7, 1)
    assert [p["value"] for p in found["points"]] == pytest.approx([exact], rel=1e-4)
    assert len(found["branches"]) == 2 and not found["warnings"]


@pytest.mark.slow
def test_a_mass_that_a_mean_conserves_is_held(case_file):
    path = case_file(
        equations={"u": "laplace(u) + 2*u - u^3 - mean(2*u - u^3)"},
        domain=square("pi"),
        initial={"u": "0.7 + 0.05*cos(x)"},
    )
    found = crossdiff.steady(path, eigenvalues=3)
    assert found.minimum == pytest.approx({"u": 0.7}) and found.neutral[0] == "mass"
    assert found.eigenvalues == pytest.approx([0, -0.47, -0.47, -1.47], abs=1e-4)


@pytest.mark.slow
def test_aggregation_sets_in_and_keeps_its_mass(case_file):
    path = case_file(
        equations={"u": "laplace(u) - c*div(u*grad(convolve(K, u)))"},
        kernels={"K": "exp(-distance^2/2)/sqrt(2*pi)"},
        parameters={"c": 1},
        domain=interval("2*pi") | {"periodic": True},
        initial={"u": 1},
    )
    diagram = crossdiff.follow_branches(path, "c", (1, 2), max_step=0.2)
    assert [p.value for p in diagram.points] == pytest.approx([np.exp(0.5)], rel=1e-4)
    last = diagram.branches[1].points[-1]
    assert last.mean == pytest.approx({"u": 1}) and last.stable and not diagram.warnings


@pytest.mark.slow
def test_a_mean_of_a_delayed_species(case_file):
    path = case_file(
        equations={"u": "laplace(u) + 2*u*(1 - mean(u(t - 1)))"},
        domain=interval("pi"),
        initial={"u": 1.2},
    )
    found, first = crossdiff.steady(path, eigenvalues=3), lambertw(-2)
    assert found.eigenvalues[:3] == pytest.approx([first, first.conjugate(), -1], abs=1e-4)


@pytest.mark.slow
def test_a_pattern_with_a_delayed_kernel_is_the_same_on_two_ranks(case_file, tmp_path):
    path = case_file(
        changed(FISHER, D=0.002),
        equations={"u": "D*laplace(u) + u*(1 - convolve(K, u(t - 0.5)))"},
    )
    one = crossdiff.steady(path, mode=2, eigenvalues=2)
    two = cli_json(
        "steady", path, "--mode", 2, "--eigenvalues", 2, "--out", tmp_path / "out", ranks=2
    )
    assert two["maximum"] == pytest.approx(one.maximum, rel=1e-4) and not one.uniform
    assert two["stable"] and one.stable and two["neutral"] == list(one.neutral)
    summary = (tmp_path / "out" / "summary.json").read_text()
    assert crossdiff.open_result(tmp_path / "out").species == ("u",) and "convolve" not in summary

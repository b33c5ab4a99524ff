"""Runs with means, integrals and kernels, against exact solutions and growth rates."""

import numpy as np
import pytest
from scipy.special import j1

import crossdiff
from helpers import cli_json, relative_error, scattered, write_case

LINE = {"shape": "interval", "size": "pi"}
PLACES = np.linspace(0, np.pi, 101)
HAT = {"K": "heaviside(1/2 - distance)"}
FISHER = {"equations": {"u": "D*laplace(u) + u*(1 - convolve(K, u))"}, "kernels": HAT}


def growth(result, places, level=0):
    first, last = (result.sample(places, time)["u"] - level for time in (0, result.times[-1]))
    return np.log(last @ first / (first @ first)) / result.times[-1]


@pytest.mark.parametrize("spread", [0.002, 0.004])
def test_a_wave_on_the_nonlocal_fisher_equation_grows_at_its_rate(run, spread):
    k = 8.1562995
    result = run(
        FISHER,
        parameters={"D": spread},
        domain={"shape": "interval", "size": f"4*pi/{k}", "periodic": True},
        initial={"u": f"1 + 1e-6*cos({k}*x)"},
        time={"end": 20},
    )
    rate = -spread * k**2 - np.sin(k / 2) / (k / 2)
    assert growth(result, PLACES * 4 / k, 1) == pytest.approx(rate, rel=2e-3)
    assert not result.summary["warnings"]


def test_a_disturbance_far_below_the_tolerance_becomes_a_pattern(run):
    result = run(
        FISHER,
        parameters={"D": 0.002},
        domain={"shape": "interval", "size": 3, "periodic": True},
        initial={"u": "1 + 1e-11*noise()"},
        time={"end": 600, "every": 600},
    )
    assert np.ptp(result.sample(PLACES * 3 / np.pi)["u"]) > 1


def test_a_mean_acts_on_the_uniform_mode_alone(run):
    result = run(
        equations={"u": "laplace(u) + 2*u - 3*mean(u)", "v": "integral(u^2)"},
        domain=LINE,
        initial={"u": "1 + cos(x)", "v": 0},
        time={"end": 1},
    )
    found = result.sample(PLACES)
    assert found["u"] == pytest.approx(np.exp(-1) + np.e * np.cos(PLACES), abs=3e-4)
    total = np.pi * ((1 - np.exp(-2)) / 2 + (np.exp(2) - 1) / 4)
    assert found["v"] == pytest.approx(total, rel=3e-4)


def test_without_a_domain_a_mean_is_its_argument_and_the_others_are_refused(run):
    tables = {"initial": {"u": 1}, "time": {"end": 1}}
    result = run(tables, equations={"u": "-mean(u^2)"})
    assert result.series["u_mean"][-1] == pytest.approx(0.5, rel=1e-5)
    for name, term in {
        "integral": "integral(u)",
        "convolve": "convolve(exp(-distance), u)",
    }.items():
        with pytest.raises(crossdiff.InputError, match=rf"{name}\(\).*needs a \[domain\]"):
            run(tables, equations={"u": term})


def test_a_mean_sets_the_level_of_a_constraint(run):
    tables = {
        "equations": {"u": "-c"},
        "domain": LINE,
        "initial": {"u": "3 + cos(2*x)"},
        "time": {"end": 2},
    }
    found = run(tables, constraints={"c": "laplace(c) + u - mean(u) - mean(c)"}).sample(PLACES)
    assert found["c"] == pytest.approx(np.exp(-0.5) * np.cos(2 * PLACES) / 4, abs=3e-5)
    with pytest.raises(crossdiff.InputError, match=r"only up to a constant.*mean\(c\)"):
        run(tables, constraints={"c": "laplace(c) + u - mean(u)"})


def test_a_mean_of_data_that_jump_within_a_cell_is_exact(run):
    result = run(
        equations={"u": "laplace(u) + mean(a*x)"},
        parameters={"a": 0},
        region={"patch": {"where": "x < 1", "a": 2}},
        domain=LINE | {"cells": 5, "degree": 2},
        initial={"u": 0},
        time={"end": 1},
    )
    assert result.sample(PLACES)["u"] == pytest.approx(1 / np.pi, rel=1e-6)


def test_a_kernel_acts_on_a_delayed_species(run):
    """By the method of steps, with the factor a of cos(2x)."""
    result = run(
        equations={"u": '-convolve(K, u(t - 1), "reflect")'},
        kernels=HAT,
        domain=LINE,
        initial={"u": "cos(2*x)"},
        time={"end": 2},
    )
    a = np.sin(1)
    exact = (1 - 2 * a + a**2 / 2) * np.cos(2 * PLACES)
    assert result.sample(PLACES)["u"] == pytest.approx(exact, abs=2e-4)


def test_a_manufactured_solution_converges_at_the_order_of_the_elements(run):
    """u = 2 + cos x, on which the kernel gives 2 + cos(x)/2."""
    errors = []
    for cells in (4, 8, 16):
        result = run(
            equations={
                "u": 'laplace(u) - u*convolve(K, u, "reflect") + cos(x) + (2 + cos(x))*(2 + cos(x)/2)'
            },
            kernels={"K": "exp(-distance)/2"},
            domain=LINE | {"cells": cells, "degree": 3},
            initial={"u": "2 + cos(x)"},
            time={"end": 2, "tolerance": 1e-8},
        )
        errors.append(relative_error(result.sample(PLACES)["u"], 2 + np.cos(PLACES)))
    assert np.log2(np.divide(errors[:-1], errors[1:])).min() > 3.8 and errors[-1] < 1e-6


AGGREGATION = {
    "equations": {"u": "0.1*laplace(u) - div(u*grad(convolve(K, u)))"},
    "kernels": {"K": "exp(-distance^2)"},
    "initial": {"u": "1 + 0.2*cos(x)"},
    "time": {"end": 5},
}


def test_aggregation_keeps_its_mass_and_ends_in_boltzmanns_law(run):
    result = run(AGGREGATION, domain=LINE, time={"end": 60})
    assert np.ptp(result.series["u_mean"]) < 1e-11
    x, weights = np.polynomial.legendre.leggauss(200)
    u = result.sample(x := (x + 1) * np.pi / 2)["u"]
    potential = np.exp(-((x[:, None] - x) ** 2)) @ (weights * u) * np.pi / 2
    law = np.exp(potential / 0.1)
    assert relative_error(u, law * (weights @ u) / (weights @ law)) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["direct", "krylov"])
def test_aggregation_keeps_its_mass_in_the_plane(run, linear):
    result = run(
        AGGREGATION,
        domain={"shape": "rectangle", "size": [3, 2], "cells": [12, 8], "degree": 3},
        time={"end": 0.5},
        solver={"linear": linear},
    )
    assert np.ptp(result.series["u_mean"]) < 1e-11 and result.series["u_max"][-1] > 2


@pytest.mark.slow
def test_a_front_that_spreads_by_jumps_keeps_its_speed_and_starts_no_false_ones(run):
    result = run(
        equations={"u": "convolve(K, u) - u + u*(1 - u)"},
        kernels={"K": "heaviside(1 - distance)/2"},
        domain={"shape": "interval", "size": 120},
        initial={"u": "heaviside(3 - x)*(1 - x/3)^2"},
        time={"end": 100, "every": 50},
    )
    x, weights = np.linspace(0, 120, 6001), np.convolve(np.ones(100), [0.005, 0.005])
    u, ends = (x < 3) * (1 - x / 3) ** 2, np.where((x == 0) | (x == 120), 0.5, 1)
    for _ in range(1000):  # the trapezoidal rule, and Runge and Kutta's of 0.1
        slopes = [0]
        for share in (0, 0.05, 0.05, 0.1):
            stage = u + share * slopes[-1]
            slopes.append(np.convolve(stage * ends, weights, "same") - stage**2)
        u = u + np.array([1, 2, 2, 1]) @ slopes[1:] / 60
    assert relative_error(result.sample(x)["u"], u) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("linear", ["direct", "krylov"])
def test_a_wave_on_a_square_feels_the_transform_in_the_plane(run, linear):
    result = run(
        equations={"u": '0.01*laplace(u) - convolve(K, u, "reflect") + mean(u)'},
        kernels=HAT,
        domain={"shape": "rectangle", "size": ["pi", "pi"], "periodic": ["y"]},
        initial={"u": "cos(3*x)*sin(4*y)"},
        time={"end": 2},
        solver={"linear": linear},
    )
    rate = -0.25 - np.pi * j1(2.5) / 5
    assert growth(result, scattered([np.pi, np.pi])) == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "rectangle", "size": [3, 2], "cells": [6, 5], "degree": 3, "periodic": ["x"]},
        pytest.param({"shape": "disk", "radius": 2, "cells": 8}, marks=pytest.mark.slow),
        pytest.param({"shape": "interval", "size": 3, "cells": 1}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_run_is_resumed_on_two_ranks(tmp_path, domain):
    path = write_case(
        tmp_path,
        equations={"u": "0.1*laplace(u) + u*(1 + mean(u) - 3*convolve(K, u))"},
        kernels={"K": "exp(-distance^2/0.3)"},
        domain=domain,
        initial={"u": "1 + 0.5*cos(2*pi*x/3)"},
        time={"end": 2, "every": 1},
    )
    whole = crossdiff.simulate(path, "whole", plots=False)
    crossdiff.simulate(crossdiff.load_case(path, {"time.end": 1}), "parts", plots=False)
    cli_json("run", path, "--out", "parts", "--resume", "--no-plots", ranks=2)
    places = scattered([1.4] * (1 if domain["shape"] == "interval" else 2))
    parts = crossdiff.open_result("parts")
    assert relative_error(parts.sample(places)["u"], whole.sample(places)["u"]) < 1e-4

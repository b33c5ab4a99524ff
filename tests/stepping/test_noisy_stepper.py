"""Sampled moments are held to `SIGMAS` of their own standard errors, and the 1% that steps may add."""

import math
import os
import signal

import numpy as np
import pytest

import crossdiff
from crossdiff.discrete.noise.brownian import BrownianMotions, keys_of
from crossdiff.stepping.noisy_stepper import NoisyStepper
from helpers import cli_json, relative_error, scattered, write_case

SIGMAS, BIAS = 4, 0.01
slow = pytest.mark.slow
FISHER = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "domain": {"shape": "interval", "size": 20},
    "noise": {"u": {"amplitude": "0.5*u", "length": 1}},
    "initial": {"u": "heaviside(5 - x)", "seed": 7},
    "time": {"end": 2, "every": 0.7},
}


def run(tmp_path, ensemble=None, **tables):
    return crossdiff.simulate(write_case(tmp_path, **tables), ensemble=ensemble)


def assert_variance(found, exact, samples, kurtosis=3):
    assert found == pytest.approx(exact, rel=BIAS + SIGMAS * np.sqrt((kurtosis - 1) / samples))


def test_geometric_brownian_motion_follows_its_exact_path(tmp_path):
    tables = {"equations": {"u": "0.3*u"}, "noise": {"u": {"amplitude": "0.8*u"}}}
    result = run(tmp_path, initial={"u": 2, "seed": 5}, time={"end": 3.3}, **tables)
    t, motion = result.series["t"], BrownianMotions(keys_of(keys_of(5, 0), 1))
    path = np.cumsum([0, *np.ravel([*map(motion.increment, t, t[1:])])])
    exact = 2 * np.exp((0.3 - 0.8**2 / 2) * t + 0.8 * path)
    assert result.series["u_mean"] == pytest.approx(exact, rel=1e-3)
    assert result.outcome.patterned is None and "noise" in result.outcome.evidence


def test_geometric_brownian_motion_has_the_moments_of_ito(tmp_path):
    members = 4000
    result = run(
        tmp_path,
        members,
        equations={"u": "u"},
        constraints={"w": "log(u) - w"},
        noise={"u": {"amplitude": "0.5*u"}},
        initial={"u": 1},
        time={"end": 1},
    )
    found, error = result.sample([]), SIGMAS / np.sqrt(members)
    assert found["u"] == pytest.approx(np.e, rel=error * np.sqrt(np.expm1(0.25)))
    assert found["w"] == pytest.approx(1 - 0.25 / 2, abs=error * 0.5)
    assert_variance(found["w_variance"], 0.25, members)


def modes_of(result, size, count, since):
    """(frames, modes), for the orthonormal cosines of an interval."""
    x = (np.arange(1000) + 0.5) * size / 1000
    shapes = np.cos(np.outer(x, np.arange(count)) * np.pi / size) * np.sqrt(2 / size)
    shapes[:, 0] /= np.sqrt(2)
    frames = np.array([result.sample(x, t)["u"] for t in result.times if t > since])
    return frames @ shapes * size / 1000


@pytest.mark.parametrize(
    ("equation", "rate", "changes", "end"),
    [
        ("laplace(u) - u", lambda k: 1 + k**2, {}, 60),
        *(
            pytest.param(*row, 300, marks=slow)
            for row in [
                ("laplace(u) - u", lambda k: 1 + k**2, {"solver": {"path": "general"}}),
                ("-laplace(laplace(u)) - u", lambda k: 1 + k**4, {}),
                (
                    "laplace(u) - c",
                    lambda k: k**2 + 1 / (1 + k**2),
                    {"constraints": {"c": "laplace(c) + u - c"}},
                ),
            ]
        ),
    ],
)
def test_each_mode_has_its_stationary_variance(tmp_path, equation, rate, changes, end):
    result = run(
        tmp_path,
        equations={"u": equation},
        domain={"shape": "interval", "size": 30},
        noise={"u": {"amplitude": 0.7}},
        initial={"u": 0},
        time={"end": end, "every": 1},
        **changes,
    )
    modes, rates = modes_of(result, 30, 30, since=4), rate(np.arange(30) * np.pi / 30)
    shares = (modes**2).mean(axis=0) * 2 * rates / 0.7**2
    samples = len(modes) * np.tanh(1)  # successive frames are correlated
    assert_variance(shares, 1, samples)
    assert_variance(shares[:15].mean(), 1, 15 * samples)
    assert_variance(shares[15:].mean(), 1, 15 * samples)
    assert not [warning for warning in result.warnings if "mesh" in warning or "mass" in warning]
    assert abs(result.summary["mass_balance"]["u"]["mismatch"]) < 1e-8


@slow
@pytest.mark.parametrize(
    ("equation", "amplitude", "start", "end", "variance", "kurtosis"),
    [
        ("u - u^3", 1, 0, 6, 0.893465, 2),  # of the density exp(u² - u⁴/2)
        ("-u(t - 1)", 1, 0, 14, (1 + np.sin(1)) / (2 * np.cos(1)), 3),  # Küchler & Mensch
        ("0", "sqrt(u)", 1, 2, 2, 9),
        ("0", "sqrt(u*(1 - u))", 0.3, 0.5, 0.21 * -np.expm1(-0.5), 3),
        ("0", "heaviside(t - 3.1)*heaviside(3.11 - t)", 0, 9, 0.01, 3),
        ("0", "sin(40*t)", 0, np.pi / 2, np.pi / 4, 3),
    ],
)
def test_variances_of_sdes(tmp_path, equation, amplitude, start, end, variance, kurtosis):
    members, noise = 4000, {"u": {"amplitude": amplitude}}
    tables = {"equations": {"u": equation}, "initial": {"u": start}, "time": {"end": end}}
    found = run(tmp_path, members, noise=noise, **tables).sample([])
    assert found["u"] == pytest.approx(start, abs=SIGMAS * np.sqrt(variance / members))
    assert_variance(found["u_variance"], variance, members, kurtosis)


@slow
def test_white_noise_is_diluted_as_the_domain_grows(tmp_path):
    """Without diffusion, the mass in what starts as dx gains the variance (1 + t) dx dt."""
    result = run(
        tmp_path,
        equations={"u": "0"},
        domain={"shape": "interval", "size": 1, "growth": "1 + t", "cells": 8000, "degree": 1},
        noise={"u": {"amplitude": 1}},
        initial={"u": 0},
        time={"end": 2},
    )
    masses = 3 / 8000 * result.sample(np.linspace(0, 3, 8001)[1:-1])["u"]
    assert_variance((masses**2).sum(), 2 + 2**2 / 2, len(masses))
    assert "without diffusion" in result.warnings[0] and len(result.warnings) == 1


@slow
def test_the_amplitude_follows_regions_and_boundary_values_hold(tmp_path):
    result = run(
        tmp_path,
        equations={"u": "1e-6*laplace(u)"},
        parameters={"sigma": 0},
        definitions={"twice": "2*sigma"},
        domain={"shape": "interval", "size": 2, "cells": 20},
        region={"loud": {"where": "x > 1", "sigma": 0.5}},
        boundary={"right": {"u": {"value": "sin(t)"}}},
        noise={"u": {"amplitude": "twice", "length": "inf"}},
        initial={"u": 0},
        time={"end": 1},
    )
    moved = BrownianMotions(keys_of(keys_of(0, 0), 1)).increment(0, 1)[0]
    assert result.sample([0.3, 1.5, 2])["u"] == pytest.approx([0, moved, np.sin(1)], abs=1e-3)


def test_a_density_stays_non_negative_and_a_finer_run_has_the_same_path(tmp_path):
    result = crossdiff.simulate(write_case(tmp_path, **FISHER), check=True)
    assert result.series["u_min"].min() >= 0 and result.summary["non_negative"] == ["u"]
    assert abs(result.summary["mass_balance"]["u"]["mismatch"]) < 1e-4
    assert max(row["error"]["u"] for row in result.summary["check"][1:]) < 0.02


@slow
def test_weak_noise_leaves_rough_data_to_diffuse_as_they_do_without(tmp_path):
    x, weak = np.linspace(0, 20, 200), {"u": {"amplitude": 1e-9}}
    plain, noisy = (run(tmp_path, **FISHER | {"noise": noise}) for noise in (None, weak))
    assert noisy.sample(x)["u"] == pytest.approx(plain.sample(x)["u"], abs=1e-3)


@pytest.mark.parametrize("noise", [{"amplitude": 0.2}, FISHER["noise"]["u"]])
def test_a_run_that_is_extended_has_the_path_of_a_whole_one(tmp_path, noise):
    case, x = write_case(tmp_path, **FISHER | {"noise": {"u": noise}}), np.linspace(0, 20, 50)
    crossdiff.simulate(crossdiff.load_case(case, {"time.end": 0.7}), tmp_path / "out", plots=False)
    resumed = crossdiff.simulate(case, tmp_path / "out", resume=True, plots=False)
    assert resumed.sample(x)["u"] == pytest.approx(
        crossdiff.simulate(case).sample(x)["u"], abs=1e-9
    )
    other = crossdiff.load_case(case, {"noise.u.amplitude": 0.3})
    with pytest.raises(crossdiff.InputError, match=r"\[noise\]: this differs"):
        crossdiff.simulate(other, tmp_path / "out", resume=True)


def test_a_run_that_is_stopped_between_frames_goes_on_along_its_path(tmp_path, monkeypatch):
    case, x, usual = write_case(tmp_path, **FISHER), np.linspace(0, 20, 50), NoisyStepper.step
    whole = crossdiff.simulate(case)

    def stopping(stepper, target):
        usual(stepper, target)
        if stepper.progress.steps == whole.steps - 5:
            os.kill(os.getpid(), signal.SIGTERM)

    monkeypatch.setattr(NoisyStepper, "step", stopping)
    assert crossdiff.simulate(case, tmp_path / "out").time not in whole.times
    resumed = crossdiff.simulate(case, tmp_path / "out", resume=True, plots=False)
    assert resumed.sample(x)["u"] == pytest.approx(whole.sample(x)["u"], abs=1e-9)


@pytest.mark.parametrize(
    "domain",
    [
        {"shape": "interval", "size": 4, "periodic": True},
        pytest.param({"shape": "disk", "radius": 6, "cells": 8}, marks=slow),
        pytest.param({"shape": "rectangle", "size": [4, 4], "periodic": ["x"]}, marks=slow),
    ],
)
def test_two_ranks_have_the_path_of_one(tmp_path, domain):
    case = write_case(
        tmp_path,
        equations={"u": "laplace(u) + u*(1 - u)", "v": "laplace(v) + u - v"},
        domain=domain,
        noise={"u": {"amplitude": "0.3*u", "length": 1}, "v": {"amplitude": 0.05}},
        initial={"u": 1, "v": 1},
        time={"end": 0.3},
    )
    alone = crossdiff.simulate(case)
    shared = cli_json("run", case, "--out", tmp_path / "out", "--no-plots", ranks=2)
    points = scattered([4] * alone.summary["axes"])
    for name, values in crossdiff.open_result(tmp_path / "out").sample(points).items():
        assert relative_error(values, alone.sample(points)[name]) < 1e-5
    assert shared["steps"] == alone.steps
    has_no_limit = any("has no limit as the mesh is refined" in each for each in alone.warnings)
    assert has_no_limit == (domain["shape"] != "interval")


def test_faults_in_a_noisy_run_are_named(tmp_path):
    tables = {"equations": {"u": "-u"}, "initial": {"u": -1}, "time": {"end": 1}}
    with pytest.raises(crossdiff.SolverError, match=r"\[noise\] u: the amplitude is not finite"):
        run(tmp_path, noise={"u": {"amplitude": "log(u)"}}, **tables)
    with pytest.raises(crossdiff.InputError, match=r"-ts_type cannot be used with \[noise\]"):
        run(tmp_path, noise={"u": {"amplitude": 1}}, solver={"petsc": "-ts_type bdf"}, **tables)


@slow
@pytest.mark.parametrize(
    ("amplitude", "length", "variance", "kurtosis"),
    [
        # The second moment obeys f = 1 + σ² ∫ f(s) ds / √(8π(t - s)).
        ("0.5*u", None, np.exp(1 / 128) * math.erfc(-np.sqrt(1 / 128)) - 1, 5),
        ("0.5*sqrt(u)", None, 0.25 / np.sqrt(2 * np.pi), 4),
        ("1", 0.5, 0.5 * (np.sqrt(0.5**2 + 4) - 0.5) / 2, 3),
    ],
)
def test_the_variance_at_a_point_of_a_long_line(tmp_path, amplitude, length, variance, kurtosis):
    size = 4000
    result = run(
        tmp_path,
        equations={"u": "laplace(u)"},
        domain={"shape": "interval", "size": size, "cells": 2 * size, "degree": 4},
        noise={"u": {"amplitude": amplitude} | ({"length": length} if length else {})},
        initial={"u": 1},
        time={"end": 1},
    )
    values = result.sample(np.linspace(0, size, 5 * size + 1))["u"]
    assert values.mean() == pytest.approx(1, abs=SIGMAS * np.sqrt(2 / size))
    assert_variance(values.var(), variance, size, kurtosis)


@slow
def test_demographic_noise_seeds_no_land_ahead_of_a_front(tmp_path):
    noise = {"u": {"amplitude": "0.1*sqrt(u*(1 - u))"}}
    changes = {"noise": noise, "domain": {"shape": "interval", "size": 40}, "time": {"end": 5}}
    found = run(tmp_path, **FISHER | changes).sample([2, 30, 39])["u"]
    assert found == pytest.approx([1, 0, 0], abs=0.05) and found[1:].max() < 1e-9


@slow
def test_a_fast_follower_does_not_shorten_the_steps(tmp_path):
    tables = {"equations": {"u": "1e6*(v - u)", "v": "-v"}, "noise": {"v": {"amplitude": 1}}}
    result = run(tmp_path, 2000, initial={"u": 0, "v": 0}, time={"end": 5}, **tables)
    assert result.steps < 1000
    assert_variance(result.sample([])["u_variance"], 0.5, 2000)


@slow
def test_a_mean_over_space_and_a_steady_state_with_noise(tmp_path):
    """Under one Brownian motion a uniform state stays so, and follows the logistic SDE."""
    noise, start = {"u": {"amplitude": "0.3*u", "length": "inf"}}, {"u": 0.5}
    tables = FISHER | {"noise": noise, "initial": start}
    plain = run(tmp_path, **tables | {"equations": {"u": "u*(1 - u)"}, "domain": None})
    spread = run(tmp_path, **tables | {"equations": {"u": "laplace(u) + u*(1 - mean(u))"}})
    assert spread.sample([3])["u"] == pytest.approx(plain.sample([])["u"], rel=3e-3)
    steady = crossdiff.steady(write_case(tmp_path, **tables | {"initial": {"u": 0.9}}))
    assert any("without noise" in warning for warning in steady.warnings)

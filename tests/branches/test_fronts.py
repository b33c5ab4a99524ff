"""Fronts and pulses on the line, against exact speeds and spectra and against disturbed runs."""

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares, minimize_scalar

import crossdiff
from helpers import cli, cli_json, write_case
from wave_models import STEP, fisher, fitzhugh_nagumo, nagumo, on_line

slow = pytest.mark.slow


def centred(folder, offsets, time=None, name="u"):
    """The solution around the place where it last passes 1/2, and that place."""
    result = crossdiff.open_result(folder)
    x = np.linspace(*np.ravel(result.summary["bounds"]), 2000)
    last = np.flatnonzero(result.sample(x, time)[name] > 0.5)[-1]
    place = brentq(lambda p: result.sample([p], time)[name][0] - 0.5, x[last], x[last + 1])
    return result.sample(place + offsets, time)[name], place


def run_from(wave, case, end, **initial):
    tables = {
        "initial": {"from": str(wave.folder), **initial},
        "time": {"end": end, "every": end / 2},
    }
    return crossdiff.simulate(case | tables)


def test_nagumos_front_has_its_exact_speed_shape_and_spectrum():
    a = 0.4
    wave = crossdiff.travelling_wave(nagumo(a))
    assert (wave.kind, wave.stable, wave.selection, wave.warnings) == ("front", True, None, ())
    assert abs(wave.speed - (1 - 2 * a) / np.sqrt(2)) < max(wave.speed_error, 1e-8) < 1e-5
    assert wave.neutral == ("translation", None)
    assert wave.eigenvalues == pytest.approx([0, -1.5 * a * (1 - a)], abs=1e-4)
    assert wave.essential == pytest.approx(-a)
    assert (wave.ahead, wave.behind) == ({"u": 0}, {"u": pytest.approx(1)})
    x = np.linspace(*wave.interval, 1000)
    u = crossdiff.open_result(wave.folder).sample(x)["u"]
    fit = least_squares(lambda p: u - 1 / (1 + np.exp((x - p) / np.sqrt(2))), 15, gtol=1e-14)
    assert np.linalg.norm(fit.fun) / np.linalg.norm(u) < 3 * wave.error_estimate < 1e-3


@pytest.mark.parametrize(
    ("a", "initial", "boundary"),
    [
        (0.25, "0", {"left": {"u": {"value": 1}}}),
        pytest.param(0.25, "exp(-((x - 30)/6)^2)", {}, marks=slow),
        pytest.param(0.5, STEP, {}, marks=slow),
        pytest.param(0.8, "heaviside(57 - x)", {}, marks=slow),
    ],
)
def test_rough_data_lead_to_the_same_front(a, initial, boundary):
    wave = crossdiff.travelling_wave(nagumo(a, initial, boundary=boundary))
    assert wave.speed == pytest.approx((1 - 2 * a) / np.sqrt(2), abs=1e-5)
    assert wave.stable and not wave.warnings


@slow
def test_a_short_domain_and_a_wall_that_disagrees_are_named_and_left_out():
    case = nagumo(0.25, "heaviside(4 - x)", size=12, boundary={"left": {"u": {"value": 0.8}}})
    wave = crossdiff.travelling_wave(case)
    assert wave.speed == pytest.approx(0.5 / np.sqrt(2), rel=1e-5)
    assert "too short" in wave.warnings[0] and "[boundary.left] u" in wave.warnings[1]


@pytest.mark.parametrize(
    ("a", "initial", "speed", "selection"),
    [
        (0, STEP, 2, "pulled"),
        (0, "1/(1 + exp((x - 15)/2))", 2.5, "initial tail"),
        (8, STEP, 2.5, "pushed"),
        pytest.param(1.8, STEP, 2, "pulled", marks=slow),
        pytest.param(2.2, STEP, np.sqrt(2 / 2.2) + np.sqrt(1.1), "pushed", marks=slow),
    ],
)
def test_a_front_into_an_unstable_state_is_pulled_or_pushed(a, initial, speed, selection):
    wave = crossdiff.travelling_wave(fisher(a, initial))
    assert (wave.selection, wave.stable) == (selection, True)
    assert wave.speed == pytest.approx(speed, rel=5e-5)
    assert wave.spreading_speed == pytest.approx(2, rel=1e-9)


@slow
def test_the_faster_front_of_ablowitz_and_zeppetella_has_its_exact_shape():
    exact = "1/(1 + (sqrt(2) - 1)*exp((x - 15)/sqrt(6)))^2"
    wave, x = crossdiff.travelling_wave(fisher(0, exact)), np.linspace(-15, 15, 31)
    assert wave.speed == pytest.approx(5 / np.sqrt(6), rel=1e-4)
    shape = (1 + (np.sqrt(2) - 1) * np.exp(x / np.sqrt(6))) ** -2
    assert centred(wave.folder, x)[0] == pytest.approx(shape, abs=2e-4)


def least(envelope):
    return minimize_scalar(envelope, bounds=(0.05, 1.7), options={"xatol": 1e-9}).fun


SYSTEMS = {
    "a drift against the front": (
        {"u": "u_xx + 3*u_x + u*(1 - u)"},
        {"u": "heaviside(30 - x)"},
        {},
        -1,
    ),
    "prey that diffuse fast": (
        {"u": "5*laplace(u) + u*(1 - u - v)", "v": "laplace(v) + v*(u - 0.6)"},
        {"u": "1", "v": f"0.3*{STEP}"},
        {},
        2 * np.sqrt(0.4),
    ),
    "immobile hosts": (
        {"S": "-2*S*I", "I": "laplace(I) + 2*S*I - I"},
        {"S": "1", "I": f"0.1*{STEP}"},
        {},
        2,
    ),
    "cross-diffusion": (
        {"u": "laplace((1 + v)*u) + u*(1 - u - 0.5*v)", "v": "laplace(v) + v*(1 - v - 0.5*u)"},
        {"u": STEP, "v": "1"},
        {},
        2,
    ),
    "two stages": (
        {"j": "2*laplace(j) + 2*a - j", "a": "0.1*laplace(a) + j - a - a^2"},
        {"j": STEP, "a": STEP},
        {},
        least(lambda s: np.linalg.eigvals([[2 * s**2 - 1, 2], [1, 0.1 * s**2 - 1]]).max() / s),
    ),
    "fourth order": (
        {"u": "-0.05*laplace(laplace(u)) + laplace(u) + u - u^3"},
        {"u": STEP},
        {},
        least(lambda s: (1 + s**2 - 0.05 * s**4) / s),
    ),
    "a kernel": (
        {"u": "0.2*laplace(u) + convolve(K, u) - u + u*(1 - u)"},
        {"u": STEP},
        {"kernels": {"K": "exp(-distance^2/2)/sqrt(2*pi)"}},
        least(lambda s: (0.2 * s**2 + np.exp(s**2 / 2)) / s),
    ),
}


@slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_pulled_fronts_of_other_terms_have_the_speed_of_their_dispersion_relation(name):
    equations, initial, tables, speed = SYSTEMS[name]
    wave = crossdiff.travelling_wave(on_line(equations, initial, 100, **tables))
    assert (wave.selection, wave.stable) == ("pulled", True)
    assert wave.speed == pytest.approx(speed, rel=1e-6)


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
def test_the_speed_follows_any_units(seed):
    length, time, size = 10.0 ** np.random.default_rng(seed).uniform(-6, 6, 3)
    case = on_line(
        {"u": "D*laplace(u) + r*u*(1 - u/K)*(u/K - 0.25)"},
        {"u": "K*heaviside(L - x)"},
        60 * length,
        parameters={"D": length**2 / time, "r": 1 / time, "K": size, "L": 15 * length},
    )
    wave = crossdiff.travelling_wave(case)
    assert wave.stable and wave.speed * time / length == pytest.approx(0.5 / np.sqrt(2), rel=1e-5)


@slow
@pytest.mark.parametrize(("case", "end"), [(nagumo(), 40), (fisher(8), 12), (fisher(0), 16)])
def test_a_stable_front_recovers_from_a_disturbance(case, end):
    wave, x = crossdiff.travelling_wave(case), np.linspace(-8, 8, 33)
    shape, place = centred(wave.folder, x)
    run = run_from(wave, case, end, u=f"u*(1 - 0.4*exp(-(x - {place - 3})^2))")
    first, last = (np.abs(centred(run.folder, x, t)[0] - shape).max() for t in (0, end))
    assert wave.stable and last < first / 50
    moved = centred(run.folder, x, end)[1] - centred(run.folder, x, end / 2)[1]
    assert moved / (end / 2) == pytest.approx(wave.speed, rel=0.01)


@slow
def test_an_unstable_pulse_has_its_exact_eigenvalues_and_a_run_leaves_it_at_that_rate():
    case = on_line({"u": "u_xx - 0.5*u_x - u + u^2"}, {"u": "1.4/cosh((x - 30)/2.2)^2"})
    wave = crossdiff.travelling_wave(case)
    assert (wave.kind, wave.stable, wave.instability) == ("pulse", False, "eigenvalue")
    assert wave.speed == pytest.approx(0.5)
    assert wave.eigenvalues == pytest.approx([1.25, 0, -0.75], abs=2e-4)
    series = run_from(wave, case, 3, u="u*(1 - 1e-3)").series
    halfway, last = np.interp([1.5, 3], series["t"], 6 - series["u_total"])
    assert np.log(last / halfway) / 1.5 == pytest.approx(1.25, rel=0.1)


@slow
def test_a_front_whose_wake_can_be_invaded_is_unstable_by_its_essential_spectrum():
    equations = nagumo()["equations"] | {"v": "laplace(v) + v*(u - 0.7 - v)"}
    case = on_line(equations, {"u": STEP, "v": "0"}, parameters={"a": 0.25})
    wave = crossdiff.travelling_wave(case)
    assert (wave.stable, wave.instability) == (False, "essential")
    assert wave.essential == pytest.approx(0.3)
    peaks = run_from(wave, case, 10, v="1e-4").series["v_max"]
    assert np.log(peaks[-1] / peaks[0]) / 10 == pytest.approx(0.3, rel=0.03)


@slow
def test_fitzhugh_nagumos_pulse_has_the_speed_of_a_run_and_folds_into_the_slow_unstable_one():
    case = fitzhugh_nagumo()
    wave = crossdiff.travelling_wave(case)
    assert (wave.kind, wave.stable) == ("pulse", True)
    run = run_from(wave, case, 60, u="u + 0.1*exp(-(x - 40)^2)")
    moved = centred(run.folder, 0, 60)[1] - centred(run.folder, 0, 30)[1]
    assert moved / 30 == pytest.approx(wave.speed, rel=2e-3)
    near_the_fold = crossdiff.load_case(case, {"eps": 0.105, "initial": {"from": wave.folder}})
    diagram = crossdiff.follow_branches(near_the_fold, "eps", (0.105, 0.2), wave=True)
    (fold,), points = diagram.folds, diagram.branches[0].points
    assert {p.stable for p in points if p.speed > 1.02 * fold.speed} == {True}
    assert {p.stable for p in points if p.speed < 0.98 * fold.speed} == {False}


@slow
def test_a_front_is_followed_with_its_speed_until_it_turns_pulled():
    (branch,) = crossdiff.follow_branches(nagumo(), "a", (-0.8, 0.9), wave=True).branches
    a, speeds = np.array([(p.value, p.speed) for p in branch.points]).T
    assert branch.kind == "wave" and all(p.stable for p in branch.points)
    assert speeds == pytest.approx((1 - 2 * a) / np.sqrt(2), abs=1e-4)
    assert a.max() == 0.9 and -0.5 < a.min() < -0.35 and "turns pulled" in branch.ends[1]


@slow
def test_a_pulled_front_is_followed_at_the_spreading_speed():
    (branch,) = crossdiff.follow_branches(fisher(), "r", (0.5, 2), wave=True).branches
    r, speeds = np.array([(p.value, p.speed) for p in branch.points]).T
    assert (r.min(), r.max()) == (0.5, 2) and speeds == pytest.approx(2 * np.sqrt(r), rel=1e-8)


@slow
def test_a_flat_front_on_a_strip_has_the_eigenvalues_of_its_bends():
    case = nagumo(0.25, "heaviside(15 + cos(y) - x)") | {
        "domain": {"shape": "rectangle", "size": [40, 10]}
    }
    wave = crossdiff.travelling_wave(case)
    assert wave.stable and wave.speed == pytest.approx(0.5 / np.sqrt(2), rel=1e-4)
    assert wave.eigenvalues == pytest.approx([0, -((np.pi / 10) ** 2)], abs=1e-4)


@slow
def test_an_autocatalytic_front_with_a_fast_reactant_is_unstable_only_across_a_strip():
    equations = {"a": "8*laplace(a) - a*b^2", "b": "laplace(b) + a*b^2"}
    case = on_line(equations, {"a": "heaviside(x - 40)", "b": "heaviside(40 - x)"}, 200)
    line = crossdiff.travelling_wave(case)
    strip = crossdiff.travelling_wave(case | {"domain": {"shape": "rectangle", "size": [200, 25]}})
    assert (line.stable, strip.stable, strip.instability) == (True, False, "eigenvalue")
    assert strip.speed == pytest.approx(line.speed, rel=1e-4)

    ahead = "(1 + tanh((x - 40 - 0.1*cos(pi*y/25))/4))/2"
    tables = {
        "domain": {"shape": "rectangle", "size": [600, 25], "cells": [150, 2], "degree": 4},
        "initial": {"a": ahead, "b": f"1 - {ahead}"},
        "time": {"end": 400 / line.speed, "save": [280 / line.speed]},
    }
    run, x = crossdiff.simulate(case | tables), np.linspace(0, 600, 6001)
    first, last = (
        np.ptp([run.sample(np.column_stack([x, 0 * x + y]), t)["b"].sum() for y in (0, 25)])
        for t in run.times[1:]
    )
    growth = np.log(last / first) * line.speed / 120
    assert growth == pytest.approx(strip.eigenvalues[0].real, rel=0.1)


@slow
def test_hostile_sides_slow_an_invasion_down():
    case = fisher(0, f"{STEP}*sin(pi*y/6)") | {
        "domain": {"shape": "rectangle", "size": [40, 6]},
        "boundary": {side: {"u": {"value": 0}} for side in ("top", "bottom")},
    }
    wave = crossdiff.travelling_wave(case)
    assert (wave.selection, wave.stable) == ("pulled", True)
    assert wave.speed == pytest.approx(2 * np.sqrt(1 - (np.pi / 6) ** 2), rel=1e-5)


@slow
@pytest.mark.parametrize(("a", "speed"), [(0, 2), (8, 2.5)])
def test_two_ranks_find_the_front_and_its_folder_starts_the_command_again(tmp_path, a, speed):
    path = write_case(tmp_path, **fisher(a))
    found = cli_json("wave", path, "--out", tmp_path / "wave", ranks=2)
    assert found["speed"] == pytest.approx(speed, rel=1e-5)
    assert found["stable"] and found["eigenvalues"][0] == [0, 0]
    assert (tmp_path / "wave/figures/wave.png").exists()
    again = cli(
        "wave", path, "--from", tmp_path / "wave", "--out", tmp_path / "again", "--no-plots"
    )
    assert f"with the speed {speed:g}" in again.stdout
    assert ("Faster fronts exist" if speed == 2 else "pushed") in again.stdout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": {"u": "laplace(u) + u*(a - u(t - 1))"}}, "delay"),
        ({"equations": {"u": "laplace(u) + u*(a - mean(u))"}}, r"mean\(\) has no value"),
        ({"equations": {"u": "laplace(u) + u*(a*x - u)"}}, "varies along x"),
        ({"equations": {"u": "laplace(u) + u*(a*t - u)"}}, "no travelling wave"),
        ({"domain": {"shape": "disk", "radius": 3}}, "an interval or a rectangle"),
        pytest.param({"equations": {"u": "div(u*grad(u)) + u*(a - u)"}}, "sharp edge", marks=slow),
    ],
)
def test_what_has_no_wave_is_refused_by_name(change, message):
    with pytest.raises(crossdiff.InputError, match=message):
        crossdiff.travelling_wave(nagumo() | change)


def test_a_bump_that_dies_out_is_no_wave():
    with pytest.raises(crossdiff.SolverError, match="no wave was found"):
        crossdiff.travelling_wave(nagumo(0.25, "0.1*exp(-(x - 30)^2)"))

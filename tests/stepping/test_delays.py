"""Runs with delays, against the method of steps and characteristic roots."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import newton
from scipy.special import lambertw

import crossdiff
from helpers import cli_json, relative_error, write_case

LINE = {"shape": "interval", "size": "pi"}
PLACES = np.linspace(0, np.pi, 101)


def at(result, *times):
    return np.interp(times, result.series["t"], result.series["u_mean"])


def test_the_method_of_steps(run):
    result = run(equations={"u": "-u(t - 1)"}, initial={"u": 1}, time={"end": 3, "every": 1})
    assert at(result, 1, 2, 3) == pytest.approx([0, -1 / 2, -1 / 6], abs=1e-7)
    assert result.species == ("u",)


def test_a_history_that_jumps_at_the_start_and_has_a_brief_pulse(run):
    result = run(
        equations={"u": "u(t - 1)"},
        history={"u": "exp(-((t + 0.4)/1e-3)^2)/(1e-3*sqrt(pi))"},
        initial={"u": 2},
        time={"end": 2, "every": 1},
    )
    assert at(result, 1, 2) == pytest.approx([3, 5.4], rel=1e-5)


@pytest.mark.slow
def test_a_brief_event_of_the_run_comes_back(run):
    result = run(
        equations={"u": "exp(-((t - 5)/1e-2)^2) - 200*u", "v": "delay(u^2/u, 30)"},
        initial={"u": 1e-30, "v": 0},
        time={"end": 50, "max_step": 50},
    )
    assert result.series["v_mean"][-1] == pytest.approx(1e-2 * np.pi**0.5 / 200, rel=1e-4)


def test_steps_are_longer_than_a_short_delay(run):
    result = run(equations={"u": "-u(t - 0.001)"}, initial={"u": 1}, time={"end": 5})
    assert at(result, 5) == pytest.approx(np.exp(5000 * lambertw(-0.001).real), rel=3e-5)
    assert result.steps < 300


def test_a_delay_that_grows_with_time(run):
    result = run(equations={"u": "-u(t/2)"}, initial={"u": 1}, time={"end": 2})
    series = sum((-2) ** n / math.factorial(n) / 2 ** (n * (n - 1) / 2) for n in range(20))
    assert at(result, 2) == pytest.approx(series, rel=1e-6)


def wave(root):
    return f"exp({root.real}*t)*cos({root.imag}*t)*cos(x)"


def assert_follows(result, root, end):
    error = result.sample(PLACES)["u"] - np.exp(root * end).real * np.cos(PLACES)
    assert np.abs(error).max() < 1e-3 * np.exp(root.real * end)


@settings(max_examples=6)
@given(st.floats(0.5, 3), st.floats(0.1, 0.6), st.floats(0.3, 1.5), st.floats(0.2, 0.8))
def test_a_mode_follows_its_characteristic_root(tmp_path_factory, a, b, tau, share):
    """Two delays, one of them within the transport."""
    root = newton(lambda z: z + 1 + a * np.exp(-z * tau) + b * np.exp(-z * share * tau), 2j / tau)
    path = write_case(
        tmp_path_factory.mktemp("root"),
        equations={"u": "laplace(u) - a*u(x, t - tau) + b*delay(laplace(u), share*tau)"},
        parameters={"a": a, "b": b, "tau": tau, "share": share},
        domain=LINE,
        history={"u": wave(root)},
        time={"end": 3 * tau},
    )
    assert_follows(crossdiff.simulate(path), root, 3 * tau)


def test_two_ranks_resume_with_the_past_and_keep_no_more_of_it_than_the_delay(case_file, tmp_path):
    root = newton(lambda z: z + 1 + 2.2 * np.exp(-z), 2j)
    path = case_file(
        equations={"u": "laplace(u) + 0.2*div(grad(u(t - 1))) - 2*u(t - 1)"},
        domain=LINE,
        history={"u": wave(root)},
        time={"end": 6.3},
        solver={"path": "general"},
    )
    crossdiff.simulate(path, "out", plots=False)
    cli_json("run", path, "--out", "out", "--resume", "--set", "time.end=8", "--no-plots", ranks=2)
    assert_follows(crossdiff.open_result("out"), root, 8)
    times = json.loads((tmp_path / "out/checkpoint/state.json").read_text())["progress"]["past"][
        "times"
    ]
    assert 6.4 < times[0] < 7 and times[-1] == 8


@pytest.mark.slow
def test_the_past_follows_a_mesh_that_adapts(run):
    """v repeats a narrow pulse that has long since moved on."""
    result = run(
        equations={"u": "1e-4*laplace(u) - dx(u)", "v": "1e4*(u(t - 4) - v)"},
        domain={"shape": "interval", "size": 10, "periodic": True},
        initial={"u": "exp(-(x - 1)^2/1e-3)", "v": 0},
        time={"end": 6},
    )
    places = np.linspace(2.8, 3.2, 201)
    exact = np.exp(-((places - 3 + 1e-4) ** 2) / 1.8e-3) / 1.8**0.5
    assert result.summary["meshes"] > 2 and relative_error(result.sample(places)["v"], exact) < 3e-3


@pytest.mark.slow
def test_hutchinsons_orbit_has_the_published_amplitude(run):
    result = run(
        equations={"u": "(pi/2 + 0.02)*u*(1 - u(t - 1))"},
        initial={"u": 1.3},
        time={"end": 400, "tolerance": 1e-5},
    )
    late = result.series["u_mean"][result.series["t"] > 380]
    assert (np.ptp(late) / 2) ** 2 == pytest.approx(40 * 0.02 / (3 * np.pi - 2), rel=0.03)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u(t + 1)", "is negative"),
        ("u(t - tau)", "is negative"),
        ("u(t - u)", "depends on the state"),
        ("delay(u, x)", "depends on the place"),
        ("tau(t - 1)", r"write 'tau\*\('"),
        ("u(1 - u)", r"write 'u\*\('"),
        ("convolve(u, u)", "is a kernel"),
        ("exp(-distance)*u", "only as the first argument"),
        ("mean(dx(u))", "cannot hold a gradient"),
        ('convolve(exp(-distance), u, "wrap")', '"reflect"'),
    ],
)
def test_what_is_no_delay_or_kernel_is_refused_by_name(case_file, text, message):
    with pytest.raises(crossdiff.InputError, match=message):
        crossdiff.load_case(case_file(equations={"u": text}, parameters={"tau": -1}, domain=LINE))

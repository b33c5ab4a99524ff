"""The analysis predicts what simulations do."""

import numpy as np
import pytest

import crossdiff
from models import BRUSSELATOR, KELLER_SEGEL, LI_WANG, MA_MENG, WANG_MA, changed, interval

CROSS = changed(MA_MENG, eta=0.3, d12=0.01)


def cosine_amplitude(result, length, mode, time=None):
    x = (np.arange(200) + 0.5) / 200 * length
    return 2 * np.mean(result.sample(x, time)["u"] * np.cos(mode * np.pi * x / length))


@pytest.mark.parametrize(
    ("tables", "length"), [(changed(CROSS, d21=1), 8), (changed(KELLER_SEGEL, c=12), 9)]
)
def test_a_seeded_mode_grows_at_the_predicted_rate(case_file, tables, length):
    initial = {"u": f"u_eq + 1e-9*cos(2*pi*x/{length})", "v": "v_eq"}
    path = case_file(
        tables, domain=interval(length), initial=initial, time={"end": 30, "save": [25]}
    )
    (predicted,) = [mode for mode in crossdiff.analyze(path).positive[0].modes if mode.label == "2"]
    result = crossdiff.simulate(path)
    growth = cosine_amplitude(result, length, 2) / cosine_amplitude(result, length, 2, 25)
    assert np.log(growth) / 5 == pytest.approx(predicted.growth_rate, rel=1e-3)


@pytest.mark.slow
def test_the_amplitude_near_a_hopf_point_follows_the_normal_form(case_file, run):
    tables = WANG_MA | {"domain": None}
    (hopf,) = crossdiff.scan(case_file(tables), "c", (1, 1.3), orbits=False).of_kind("hopf")
    near = changed(tables, c=hopf.value - 0.004)
    growth = crossdiff.analyze(case_file(near)).positive[0].eigenvalues[0].real
    predicted = 2 * abs(hopf.eigenvector[0]) * np.sqrt(-growth / hopf.c1.real)
    series = run(
        near,
        initial={"u": f"u_eq + {predicted}", "v": "v_eq"},
        time={"end": 3 / growth, "tolerance": 1e-5},
    ).series
    assert np.ptp(series["u_mean"][series["t"] > 2.8 / growth]) / 2 == pytest.approx(
        predicted, rel=0.01
    )


def test_the_amplitude_near_a_turing_point_follows_the_curvature(case_file, run):
    tables, name, ends = CROSS, "d21", (0.05, 1)
    (onset,) = crossdiff.scan(case_file(tables), name, ends).of_kind("turing")
    length, amplitude = np.pi / onset.wavenumber, 0.01 * onset.state["u"]
    assert onset.supercritical
    result = run(
        changed(tables, **{name: onset.value + onset.curvature * amplitude**2}),
        domain=interval(length) | {"cells": 8, "degree": 4},
        initial={"u": f"u_eq + 1e-4*cos({onset.wavenumber}*x)", "v": "v_eq"},
        time={"end": 1e7},
    )
    assert cosine_amplitude(result, length, 1) == pytest.approx(amplitude, rel=0.005)


def test_the_subcritical_branch_of_taxis_has_the_predicted_curvature(case_file):
    (onset,) = crossdiff.scan(case_file(KELLER_SEGEL), "c", (1, 20)).of_kind("turing")
    length = np.pi / onset.wavenumber
    near = changed(KELLER_SEGEL, c=onset.value + onset.curvature * 0.01**2)
    found = crossdiff.steady(case_file(near, domain=interval(length)), mode=1, amplitude=0.015)
    assert not (onset.supercritical or found.stable)
    assert cosine_amplitude(crossdiff.open_result(found.folder), length, 1) == pytest.approx(
        0.01, rel=0.005
    )


@pytest.mark.parametrize(("d2", "pattern"), [(4.3, "spots"), (3.75, "holes")])
def test_a_predicted_hexagon_state_is_stationary_in_a_run(case_file, run, d2, pattern):
    tables = changed(BRUSSELATOR, d2=d2)
    (onset,) = crossdiff.scan(case_file(tables), "b", (3, 4.9)).of_kind("turing")
    e, k = onset.amplitude_equations, onset.wavenumber
    rate = e.stable[pattern][1] / 10
    cubic = e.g + 2 * e.h
    amplitude = (e.a + np.sign(e.a) * np.sqrt(e.a**2 + 4 * rate * cubic)) / (2 * cubic)
    waves = f"(cos({k}*x) + 2*cos({k / 2}*x)*cos({k * 3**0.5 / 2}*y))"
    result = run(
        changed(tables, b=onset.value + rate / e.sigma),
        domain={
            "shape": "rectangle",
            "size": [2 * np.pi / k, 2 * np.pi / k / 3**0.5],
            "cells": [8, 5],
            "degree": 4,
        },
        initial={s: f"{s}_eq + {2 * amplitude * e.shape[s]}*{waves}" for s in "uv"},
        time={"end": 30 / rate, "save": [20 / rate]},
    )
    peak, earlier = (result.sample([[0, 0], [np.pi / k, 0]], t)["u"] for t in (None, 20 / rate))
    assert peak == pytest.approx(earlier, abs=1e-7)
    assert peak[0] - peak[1] == pytest.approx(8 * amplitude, rel=0.05)


@pytest.mark.slow
def test_li_and_wangs_second_case_forms_the_reference_pattern(run):
    result = run(
        LI_WANG,
        initial={"u": "8 + 0.1*cos(x)", "v": "47 + 0.1*cos(x)"},
        time={"end": 2000, "save": [100], "tolerance": 1e-6},
    )
    assert result.sample([0], 100)["u"] == pytest.approx(7.36096, abs=2e-5)
    assert [result.series[key][-1] for key in ("u_min", "u_max")] == pytest.approx(
        [6.59, 8.31], abs=0.01
    )

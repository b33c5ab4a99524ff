"""Scans with delays, against closed forms and simulations."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

import crossdiff

LINE = {"shape": "interval", "size": "pi"}
HUTCHINSON = "laplace(u) + a*u*(1 - u(t - 1))"


def test_the_hopf_points_of_hutchinsons_equation(case_file):
    path = case_file(equations={"u": HUTCHINSON}, parameters={"a": 1}, domain=LINE)
    found = crossdiff.scan(path, "a", (1.2, 8))
    first, *later = points = [point for point in found.points if point.is_interior]
    assert [point.mode for point in points] == [None, "1", "2", None]
    values = [np.pi / 2, 2.26182633, 4.75469435, 5 * np.pi / 2]
    assert [point.value for point in points] == pytest.approx(values, rel=1e-8)
    assert first.curvature == pytest.approx((3 * np.pi - 2) / 40, rel=1e-8)
    assert (first.orbit_stable, first.side, first.stable_side) == (True, "above", "below")
    assert [(point.orbit_stable, point.stable_side) for point in later] == [(False, None)] * 3
    assert "not followed" in found.warnings[0]


@pytest.mark.slow
def test_the_stability_switches_of_a_delayed_oscillator(case_file):
    path = case_file(
        equations={"u": "v", "v": "-0.1*v - u - 0.3*u(t - tau) - u^3"}, parameters={"tau": 1}
    )
    found = crossdiff.scan(path, "tau", (0, 20)).of_kind("hopf")
    # |1 - ω² + 0.1 i ω| = 0.3. Roots enter at the higher frequency, and leave at the lower.
    exact = sorted(
        (lag, way)
        for w, way in zip(np.sqrt(np.sort(np.roots([1, -1.99, 0.91]))), (-1, 1), strict=True)
        for n in range(5)
        if (lag := (-np.angle(w**2 - 1 - 0.1j * w) % (2 * np.pi) + 2 * np.pi * n) / w) < 20
    )
    assert [point.value for point in found] == pytest.approx([lag for lag, _ in exact], rel=1e-8)
    pairs = np.cumsum([0, *(way for _, way in exact)])
    sides = ["below" if not a else "above" if not b else None for a, b in itertools.pairwise(pairs)]
    assert [point.stable_side for point in found] == sides


def test_a_range_with_a_negative_delay_is_refused(case_file):
    path = case_file(equations={"u": "1 - u(t - tau)"}, parameters={"tau": 1})
    with pytest.raises(crossdiff.InputError, match="at tau = -1 a delay is negative"):
        crossdiff.scan(path, "tau", (-1, 1))


@pytest.mark.slow
def test_two_modes_meet_in_a_double_hopf_point(case_file):
    path = case_file(
        equations={"u": f"{HUTCHINSON} - b*(mean(u) - 1)"}, parameters={"a": 1, "b": 0}, domain=LINE
    )
    plane = crossdiff.scan(path, "a", (1, 3), second=("b", (0.1, 2))).plane
    (point,) = plane.double_hopf
    # The uniform mode is damped by b, and the first one by k² = 1.
    w = brentq(lambda w: w + np.tan(w), 1.6, 3)
    assert point.values == pytest.approx({"a": np.hypot(w, 1), "b": 1}, rel=1e-6)
    assert point.frequencies == pytest.approx((w, w), rel=1e-6)
    assert point.modes == ("0", "1") and plane.on_domain and not plane.turing_hopf


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "ends", "mode"),
    [
        (HUTCHINSON, (1.2, 2), 0),
        (
            "laplace(u) + 0.3*div(u*grad(u(t - 1))) + a*u*(1 - u(t - 1)) - 3*(mean(u) - 1)",
            (1.5, 2.5),
            1,
        ),
    ],
)
def test_the_normal_form_gives_the_amplitude_of_a_run(case_file, run, equation, ends, mode):
    tables = {"equations": {"u": equation}, "domain": LINE | {"cells": 3, "degree": 4}}
    found = crossdiff.scan(case_file(tables, parameters={"a": 1}), "a", ends)
    (point,) = (point for point in found.points if point.stable_side and point.frequency)
    assert point.orbit_stable and int(point.mode or 0) == mode
    amplitude = np.sqrt(0.01 / point.curvature)
    # It starts a tenth too large, so that it has to find the orbit.
    wave = f"1 + {1.1 * amplitude}*cos({mode}*x)*cos({point.frequency}*t)"
    series = run(
        tables,
        parameters={"a": point.value + 0.01},
        history={"u": wave},
        initial={"u": wave},
        time={"end": 450, "tolerance": 1e-6},
    ).series
    late = series["t"] > 435
    seen = (series["u_max"][late].max() - series["u_min"][late].min()) / 2
    assert seen == pytest.approx(amplitude, rel=0.03)

"""The steps keep weak signals, and meet their tolerance."""

import numpy as np
import pytest

from helpers import SCHNAKENBERG


@pytest.mark.parametrize("size", [1e-6, 1e-10])
def test_a_minute_disturbance_of_a_turing_unstable_state_forms_its_pattern(run, size):
    series = run(
        SCHNAKENBERG,
        domain={"shape": "interval", "size": 30},
        initial={"u": f"u_eq + {size}*noise()", "v": "v_eq"},
        time={"end": 1e5},
    ).series
    assert series["u_max"][-1] - series["u_min"][-1] > 1
    assert series["t"][np.argmax(series["u_max"] > 1.1)] < 150


@pytest.mark.parametrize("domain", [None, {"shape": "interval", "size": 1, "cells": 2}])
@pytest.mark.parametrize("rate", [1e-3, -1e-3])
def test_a_weak_oscillation_keeps_its_growth_rate(run, domain, rate):
    result = run(
        equations={
            "u": "laplace(u) + g*(u - 1) - (v - 1)",
            "v": "laplace(v) + (u - 1) + g*(v - 1)",
        },
        parameters={"g": rate},
        domain=domain,
        initial={"u": "1 + 1e-6", "v": 1},
        time={"end": 300},
    )
    amplitude = np.hypot(result.series["u_mean"][-1] - 1, result.series["v_mean"][-1] - 1)
    assert amplitude == pytest.approx(1e-6 * np.exp(300 * rate), rel=0.02)


def test_an_ode_has_its_exact_solution(run):
    result = run(
        equations={"x": "x*(1 - x)", "y": "cos(t)"}, initial={"x": 0.01, "y": 0}, time={"end": 8}
    )
    times = result.series["t"]
    assert result.series["x_mean"] == pytest.approx(1 / (1 + 99 * np.exp(-times)), rel=1e-4)
    assert result.series["y_mean"] == pytest.approx(np.sin(times), abs=1e-5)

"""Irregular oscillations are told from periodic ones, on trajectories that SciPy computes."""

import numpy as np
import pytest
from scipy.integrate import odeint

from crossdiff.results.run.outcome import classify
from rescaling import fault

PERIODIC, IRREGULAR, UNSETTLED = "uniform oscillation", "irregular oscillation", "not yet settled"


def food_chain(b1):
    def rates(state, _):
        x, y, z = state
        grazed, hunted = 5 * x * y / (1 + b1 * x), 0.1 * y * z / (1 + 2 * y)
        return x * (1 - x) - grazed, grazed - hunted - 0.4 * y, hunted - 0.01 * z

    return rates, [0.8, 0.2, 8]


def roessler(c):
    return lambda s, _: (-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - c)), [1, 1, 0.1]


def van_der_pol(mu):
    return lambda s, _: (mu * (s[0] - s[0] ** 3 / 3 - s[1]), s[0] / mu), [2, 0]


def bursts(current):
    def rates(state, _):
        x, y, z = state
        return y - x**3 + 3 * x**2 - z + current, 1 - 5 * x**2 - y, 0.005 * (4 * x + 6.4 - z)

    return rates, [-1, -5, 2]


def forced(second_frequency):
    return lambda s, t: np.sin(t) + np.sin(second_frequency * t) - s, [0]


def beats(damping):
    return lambda s, t: (s[1], np.sin(1.37 * t) - damping * s[1] - s[0]), [0, 0]


@pytest.mark.parametrize(
    ("model", "end", "kinds"),
    [
        (food_chain(3), 5000, {IRREGULAR}),
        (roessler(5.7), 1000, {IRREGULAR}),
        (roessler(4.3), 600, {IRREGULAR}),  # chaos in two narrow bands
        (forced(2**0.5), 300, {IRREGULAR}),
        (forced(1.5), 300, {PERIODIC}),
        (food_chain(2.33), 5000, {PERIODIC}),  # two cycles a period
        (roessler(4), 600, {PERIODIC}),  # four
        (roessler(5.3), 600, {PERIODIC}),  # three, in a window of the chaos
        (van_der_pol(30), 400, {PERIODIC}),
        (bursts(2.8), 1500, {PERIODIC}),
        (bursts(2.8), 500, {PERIODIC, UNSETTLED}),
        (roessler(2.82), 300, {PERIODIC, UNSETTLED}),  # a multiplier near -1
        (beats(0.002), 600, {UNSETTLED}),
        (beats(0.01), 600, {UNSETTLED}),
    ],
)
def test_an_oscillation_is_irregular_only_if_it_never_repeats(model, end, kinds):
    times = np.linspace(0, end, 30000)
    curves = odeint(*model, times, rtol=1e-7).T
    names = list("xyz"[: len(curves)])
    series = {"t": 1e-20 * times} | {
        f"{name}_{key}": size * curve
        for name, curve, size in zip(names, curves, (1e20, 1e-20, 1), strict=False)
        for key in ("min", "max", "mean")
    }
    assert classify(series, names, lambda: None).kind in kinds


def test_a_minute_ramp_is_not_uniform():
    times = np.linspace(0, 60, 600)
    top = 1e-20 * (1 - np.exp(-times))
    series = {"t": times, "u_min": 0 * top, "u_max": top, "u_mean": top / 2}
    assert classify(series, ["u"], lambda: None).kind == "stationary pattern"


@pytest.mark.slow
def test_the_food_chains_run_is_irregular(run):
    assert run(fault("food-chain")).outcome.kind == IRREGULAR

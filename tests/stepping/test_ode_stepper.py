"""The compiled steps of an ODE."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from helpers import FAULTS


def test_the_error_falls_with_the_fourth_power_of_the_step_under_forcing(run):
    """u = 2 + sin t solves it. A loose tolerance leaves the step to max_step."""
    errors = []
    for step in (0.1, 0.05):
        result = run(
            equations={"u": "cos(t) + (2 + sin(t))^2 - u^2"},
            initial={"u": 2},
            time={"end": 10, "max_step": step, "tolerance": 0.05},
        )
        series = result.series
        errors.append(np.abs(series["u_max"] - 2 - np.sin(series["t"])).max())
        assert len(series["t"]) == result.summary["steps"] + 1
    assert 3.5 < np.log2(errors[0] / errors[1]) < 4.5


def test_a_constraint_holds_at_every_step(run):
    series = run(
        equations={"u": "-c^2*c"},
        constraints={"c": "c^2 - u"},
        initial={"u": 4, "c": 2},
        time={"end": 6},
    ).series
    assert series["c_max"] == pytest.approx(2 / (1 + series["t"]), rel=1e-6)


def test_a_chaotic_food_chain_follows_an_explicit_method_of_high_order():
    def rates(t, state):
        x, y, z = state
        first, second = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
        return [x * (1 - x) - first, first - second - 0.4 * y, second - 0.01 * z]

    case = crossdiff.load_case(FAULTS / "food-chain.toml", {"time.end": 500})
    series = crossdiff.simulate(case, plots=False).series
    exact = solve_ivp(rates, (0, 500), [0.8, 0.2, 8], "DOP853", series["t"], rtol=1e-12, atol=1e-14)
    assert np.array([series[f"{name}_max"] for name in "xyz"]) == pytest.approx(exact.y, rel=1e-4)


def test_the_lowest_value_of_a_density_that_turns_negative_is_reported(run):
    result = run(equations={"u": "cos(t) - 0.01"}, initial={"u": 0.5}, time={"end": 20})
    (warning,) = result.summary["warnings"]
    assert f"turns negative, down to {-0.5 - 0.055 * np.pi:.3g} (t = 17.2" in warning

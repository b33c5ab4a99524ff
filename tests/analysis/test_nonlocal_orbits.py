"""Uniform orbits with sums over space, against integration of each mode's equation."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from analysis.wider_models import ring

LINE = {"shape": "interval", "size": 10}


def brusselator(term, domain=None, d=0.0):
    equations = {
        "u": "0.2*laplace(u) + d*laplace(v) + 1 - 3.4*u + u^2*v",
        "v": f"0.3*laplace(v) + 2.4*{term} - u^2*v",
    }
    return {"equations": equations, "parameters": {"d": d}, "domain": domain or ring(20)}


def integrated(period, k2, factor):
    def rates(_, y):
        u, v = y[:2]
        slopes = [
            [2 * u * v - 3.4 - 0.2 * k2, u**2],
            [2.4 * factor - 2 * u * v, -(u**2) - 0.3 * k2],
        ]
        waves = slopes @ y[2:].reshape(2, 2)
        return [1 - 3.4 * u + u**2 * v, 2.4 * u - u**2 * v, *waves.ravel()]

    state = [1, 1]
    for span in (15 * period, period):
        y = solve_ivp(rates, (0, span), [*state, 1, 0, 0, 1], "DOP853", rtol=1e-9, atol=1e-11).y[
            :, -1
        ]
        state = y[:2]
    return np.abs(np.linalg.eigvals(y[2:].reshape(2, 2))).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("term", "domain", "factor"),
    [
        ("convolve(exp(-distance), u)/2", None, lambda k: 1 / (1 + k**2)),
        (
            'convolve(heaviside(2 - distance), u, "reflect")/4',
            LINE,
            lambda k: np.sinc(2 * k / np.pi),
        ),
        ("(u/2 + integral(u)/20)", LINE, lambda k: 0.5),
    ],
)
def test_each_mode_has_the_factor_of_its_wave(floquet, term, domain, factor):
    result, local = floquet(brusselator(term, domain)), floquet(brusselator("u"))
    assert result.period == pytest.approx(local.period, rel=1e-8)
    assert result.multipliers == pytest.approx(local.multipliers, rel=1e-6)
    for mode in result.modes[1:6:3]:
        expected = integrated(result.period, mode.k2, factor(mode.k2**0.5))
        assert mode.multiplier == pytest.approx(expected, rel=1e-5)
    assert result.stable == all(mode.multiplier <= 1 for mode in result.modes)


@pytest.mark.slow
def test_a_kernel_counts_in_the_slope_of_long_waves_and_in_its_threshold(floquet):
    term = "convolve(exp(-distance), u)/2"
    result = floquet(brusselator(term))
    k2, size = result.curve[0]
    assert np.log(size) / k2 == pytest.approx(result.long_wave_slope, rel=1e-2)
    (threshold,) = result.thresholds
    at = floquet(brusselator(term, d=threshold.value))
    assert abs(at.long_wave_slope) < 1e-8 * abs(result.long_wave_slope)


@pytest.mark.parametrize("term", ["mean(u)", "convolve(1/(1 + distance^2), u)/pi"])
def test_long_waves_have_no_slope_under_a_mean_or_a_heavy_tail(floquet, term):
    result = floquet(brusselator(term))
    assert (result.long_wave_slope, result.period_derivative, result.hopf_limits) == (None,) * 3
    assert not result.thresholds


def test_walls_that_cut_a_kernel_off_leave_the_verdict_open(floquet):
    result = floquet(brusselator("convolve(exp(-distance), u)/2", LINE))
    assert (result.stable, result.modes) == (None, ())
    assert any('"reflect"' in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_orbits_of_a_scan_feel_the_integral_of_a_kernel(case_file):
    def last_orbit(term):
        case = case_file(brusselator(term), parameters={"d": 0, "s": 1})
        (family,) = crossdiff.scan(case, "s", (0.7, 1.1)).orbits
        return [
            family.points[0].value,
            family.points[-1].period,
            *family.points[-1].maximum.values(),
        ]

    wide = last_orbit("convolve(exp(-distance/s), u)/2")
    assert wide == pytest.approx(last_orbit("s*u"), rel=1e-5)

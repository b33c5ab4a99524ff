"""Uniform orbits with delays, against known answers and the method of steps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from analysis.wider_models import ring
from crossdiff.analysis.orbits.collocation import STAGES
from crossdiff.analysis.orbits.delayed.equations import Equations
from crossdiff.analysis.orbits.delayed.monodromy import Monodromy
from crossdiff.errors import InputError
from helpers import cli

LINE = {"shape": "interval", "size": "pi"}
LOGISTIC = "a*u*(1 - u(t - 1))"


def hutchinson(a, transport="", **tables):
    return {"equations": {"u": f"{transport}{LOGISTIC}"}, "parameters": {"a": a}} | tables


def by_steps(rates, start, lag, end):
    """y(t) for y' = rates(y, y(t - lag)), with y = start before 0."""
    pieces = [lambda _: start]
    for n in range(int(end / lag) + 1):
        pieces.append(
            solve_ivp(
                lambda t, y: rates(y, pieces[-1](t - lag)),
                (n * lag, (n + 1) * lag),
                pieces[-1](n * lag),
                "DOP853",
                dense_output=True,
                rtol=1e-10,
                atol=1e-30,
                first_step=lag / 100,
            ).sol
        )
    return lambda t: pieces[int(t / lag) + 1](t)


def wave_factor(a, period, transport, periods=12):
    """Of a wave on Hutchinson's orbit. `transport`(u, v, earlier v) adds to v'."""

    def rates(y, past):
        u, before = np.exp(y[0].real), np.exp(past[0].real)
        own = a * (1 - before) * y[1] - a * u * past[1] + transport(u, y[1], past[1])
        return [a * (1 - before), own]

    path = by_steps(rates, np.array([0.5, 1 + 0j]), 1, (periods + 1) * period)
    # A complex pair shows in the recurrence among three periods.
    times = (periods - 2) * period + np.linspace(0, period, 20, endpoint=False)
    first, second, third = (np.array([path(t + n * period)[1] for t in times]) for n in range(3))
    weights = np.linalg.lstsq(np.column_stack([second, first]), third, rcond=1e-6)[0]
    return np.abs(np.roots([1, *-weights])).max()


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-2, 1), st.floats(0.1, 2), st.floats(1e-3, 4), st.integers(0, 9))
def test_constant_coefficients_give_the_rightmost_root(a, b, lag, seed):
    from scipy.special import lambertw

    durations = np.random.default_rng(seed).uniform(0.01, 0.05, 40)
    slopes = np.broadcast_to([[a, -b]], (40, STAGES, 1, 2))
    found = Monodromy(Equations(durations, 1, [0], [lag])).exponent(slopes)
    root = a + lambertw(-b * lag * np.exp(-a * lag)).real / lag
    assert found == pytest.approx(root * durations.sum(), abs=1e-6)


def test_hutchinson_just_past_its_hopf_point(floquet):
    past = 1e-3
    result = floquet(hutchinson(np.pi / 2 + past))
    assert result.stable
    assert result.period == pytest.approx(4, rel=past)
    amplitude = (result.maximum["u"] - result.minimum["u"]) / 2
    assert amplitude**2 == pytest.approx(40 * past / (3 * np.pi - 2), rel=5e-3)
    # The amplitude relaxes twice as fast as the equilibrium repels.
    growth = past * (np.pi / 2) / (1 + np.pi**2 / 4)
    assert np.log(result.multipliers[0].real) == pytest.approx(-8 * growth, rel=5e-3)
    assert result.trivial_multiplier_error < 1e-8


@pytest.mark.slow
def test_a_relaxation_orbit_and_its_waves_are_those_of_the_method_of_steps(floquet):
    result = floquet(hutchinson(3, "0.05*laplace(u) + ", domain=LINE))
    path = by_steps(lambda w, past: 3 * (1 - np.exp(past)), np.array([0.5]), 1, 40)
    times = np.linspace(20, 30, 4001)
    logs = np.array([path(t)[0] for t in times])
    assert [path(t + result.period)[0] for t in times[::400]] == pytest.approx(
        logs[::400], abs=1e-6
    )
    extremes = np.log([result.minimum["u"], result.maximum["u"]])
    assert extremes == pytest.approx([logs.min(), logs.max()], abs=1e-4)
    for mode in result.modes[1:3]:
        factor = wave_factor(3, result.period, lambda u, v, _, k2=mode.k2: -0.05 * k2 * v, 8)
        assert mode.multiplier == pytest.approx(factor, rel=1e-4)
    k2, size = result.curve[0]
    assert np.log(size) / k2 == pytest.approx(result.long_wave_slope, rel=1e-3)


@pytest.mark.parametrize("lag", [pytest.param(0, marks=pytest.mark.slow), 1e-9])
def test_a_vanishing_delay_changes_nothing(floquet, lag):
    def brusselator(u):
        equations = {
            "u": "laplace(u) + d*laplace(v) + 1 - 3.4*u + u^2*v",
            "v": f"2*laplace(v) + 0.1*laplace({u}) + 2.4*{u} - u^2*v",
        }
        tables = {"equations": equations, "parameters": {"d": 0.1, "tau": lag}, "domain": ring(20)}
        r = floquet(tables)
        limits = [r.period_derivative, r.thresholds[0].value]
        return [r.period, r.multipliers[0], *limits, *(m.multiplier for m in r.modes[:6])]

    assert brusselator("u(t - tau)") == pytest.approx(brusselator("u"), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "transport"),
    [
        ("0.06*div(u*grad(u(t - 1)))", lambda k, u, v, past: -0.06 * k**2 * u * past),
        ("2*dx(u)", lambda k, u, v, past: 2j * k * v),
        ("0.3*dx(u(t - 1))", lambda k, u, v, past: 0.3j * k * past),
        (
            "u*(u(t - 1) - convolve(exp(-2*distance), u(t - 1)))",
            lambda k, u, v, past: u * past * k**2 / (4 + k**2),
        ),
        ("0.4*(mean(u) - u)", lambda k, u, v, past: -0.4 * v),
        ("-0.5*div(u*grad(c))", lambda k, u, v, past: 0.5 * k**2 * u * past / (1 + k**2)),
    ],
)
def test_waves_under_other_terms_are_those_of_the_method_of_steps(floquet, text, transport):
    tables = hutchinson(2, f"0.1*laplace(u) + {text} + ", domain=ring(2 * np.pi))
    if "(c)" in text:
        tables["constraints"] = {"c": "laplace(c) + u(t - 1) - c"}
    result = floquet(tables)
    for k in (1, 2):
        factor = wave_factor(
            2, result.period, lambda u, v, w, k=k: transport(k, u, v, w) - 0.1 * k**2 * v, 20
        )
        assert result.modes[k].multiplier == pytest.approx(factor, rel=1e-3)
    if result.long_wave_slope is not None:
        k2, size = result.curve[0]
        assert np.log(size) / k2 == pytest.approx(result.long_wave_slope, rel=1e-2)


@pytest.mark.slow
def test_a_delay_longer_by_whole_periods_has_the_same_orbit(floquet):
    def oscillator(lag):
        equations = {"u": "5*(u - u^3/3 - v)", "v": "u + 0.1*u(t - p) + 0.05*v(t - 0.3)"}
        return floquet({"equations": equations, "parameters": {"p": lag}})

    short = oscillator(0.5)
    long = oscillator(0.5 + 2 * short.period)
    assert long.period == pytest.approx(short.period, rel=1e-7)
    assert long.maximum == pytest.approx(short.maximum, rel=1e-5)
    assert abs(long.multipliers[0]) > 2 * abs(short.multipliers[0])


@pytest.mark.slow
def test_the_history_leads_to_an_orbit_around_a_stable_equilibrium(floquet):
    equations = {"u": "-u - 3*u(t - 3)^3/(1 + u(t - 3)^4/9)"}
    result = floquet({"equations": equations, "initial": {"u": 0}, "history": {"u": 2}})
    path = by_steps(lambda u, w: -u - 3 * w**3 / (1 + w**4 / 9), np.array([2.0]), 3, 400)
    highest = max(path(t)[0] for t in np.linspace(380, 380 + result.period, 2000))
    assert result.maximum["u"] == pytest.approx(highest, rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (hutchinson(1), "no periodic orbit"),
        ({"equations": {"u": "heaviside(0.5 - u(t - 1)) - u"}}, "jump of the kinetics"),
        ({"equations": {"u": "2*u*(1 - u(t - 1 - sin(t)/2))"}}, "vary in time"),
        (
            {"equations": {"u": "2*u*(1 - c(t - 1))"}, "constraints": {"c": "u - c"}},
            "delay of a constraint's unknown",
        ),
        (
            {"equations": {"u": "v(t - 1) - u", "v": "u - v(t - 1)"}, "initial": {"u": 1, "v": 2}},
            "conserved mass",
        ),
    ],
)
def test_refusals(floquet, tables, message):
    with pytest.raises(InputError, match=message):
        floquet(tables)


@pytest.mark.slow
def test_short_waves_under_memory_only_echo_their_past(floquet):
    result = floquet(hutchinson(1.8, "laplace(u) + 0.9*laplace(u(t - 0.3)) + "))
    assert np.log(result.curve[-1][1]) == pytest.approx(np.log(0.9) * result.period / 0.3, rel=0.02)


@pytest.mark.slow
def test_waves_fade_under_a_delay_of_many_periods(floquet):
    equations = {"u": "laplace(u) + 5*(u - u^3/3 - v)", "v": "laplace(v) + u + 0.1*u(t - 30)"}
    result = floquet({"equations": equations})
    # Each pass through the delay multiplies a short wave by 5 · 0.1/k⁴.
    k2, size = result.curve[-1]
    assert np.log(size) == pytest.approx(np.log(0.5 / k2**2) * result.period / 30, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("spread", "stable"), [(0.03, False), (0.2, True)])
def test_a_run_confirms_the_verdict(floquet, run, spread, stable):
    tables = hutchinson(
        2.5, f"{spread}*laplace(u) + ", domain={"shape": "interval", "size": 1.5, "cells": 8}
    )
    result = floquet(tables)
    assert result.stable is stable
    simulation = run(
        tables,
        initial={"u": "1.5 + 1e-3*cos(pi*x/1.5)"},
        time={"end": 7 * result.period, "every": result.period, "tolerance": 1e-6},
    )
    series = simulation.series
    uneven = np.log(series["u_max"] / series["u_min"])
    sizes = np.interp(result.period * np.array([5, 7]), series["t"], uneven)
    assert (sizes[1] / sizes[0]) ** 0.5 == pytest.approx(result.modes[1].multiplier, rel=0.02)


@pytest.mark.slow
def test_the_command_prints_and_draws_without_mpi(case_file, tmp_path):
    case = case_file(hutchinson(2, "laplace(u) + ", domain=LINE))
    done = cli(
        "floquet", case, "--out", tmp_path / "o", program=("-X", "importtime", "-m", "crossdiff")
    )
    assert "The orbit is stable on this domain" in done.stdout
    assert "scipy" in done.stderr
    assert "mpi4py" not in done.stderr
    assert (tmp_path / "o" / "floquet.png").exists()

"""Uniform orbits and their multipliers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import crossdiff
from helpers import cli_json, close, refusal
from models import (
    FARSHID_1,
    FARSHID_2,
    LI_WANG,
    MA_MENG,
    WANG_MA,
    XU_FU,
    changed,
    interval,
)


@pytest.mark.parametrize(
    ("tables", "period"),
    [
        (changed(FARSHID_1, d=1.18), 10.073381),
        (changed(FARSHID_2, d=0.45), 37.621654),
        (LI_WANG, 63.111438),
        (changed(MA_MENG, eta=0.076), 28.204328),
        (WANG_MA, 59.350578),
    ],
)
def test_the_papers_orbits(floquet, tables, period):
    result = floquet(tables)
    assert result.period == pytest.approx(period, rel=1e-7)
    assert result.stable_without_diffusion and result.trivial_multiplier_error < 1e-8


@pytest.mark.parametrize(
    ("diffusion", "length", "multipliers", "stable"),
    [
        ((1, 0, 0, 1), 30, [0.5005267, 0.0627638], True),
        (
            (0.2, 0.05, 0.7, 0.5),
            30,
            [
                0.7650497,
                0.3699033,
                0.1101757,
                0.3101791,
                1.3124496,
                1.7346420,
                1.3894368,
                0.7847036,
            ],
            False,
        ),
        ((1, 0.02, 1.7, 1), 30, [0.4878848, 0.0889817, 0.1872095, 0.0653566], True),
        ((0.2, 0.05, -1.5, 0.5), 300, [1.0025485, 1.0031242], False),
    ],
)
def test_li_and_wangs_multipliers(floquet, diffusion, length, multipliers, stable):
    result = floquet(
        changed(LI_WANG, **dict(zip(("d11", "d12", "d21", "d22"), diffusion, strict=True)))
        | {"domain": interval(length)}
    )
    assert [mode.multiplier for mode in result.modes[: len(multipliers) + 1]] == close(
        [1, *multipliers]
    )
    assert (result.stable, bool(result.unstable_bands)) == (stable, not stable)
    assert result.multipliers == close((0.9501238,))
    assert (result.long_wave_slope > 0) == (length == 300)


@pytest.mark.parametrize(("d2", "stable"), [(0.06, True), (0.1, True), (0.5, False)])
def test_wang_and_mas_captions_are_right(case_file, d2, stable):
    result = cli_json("floquet", case_file(changed(WANG_MA, d2=d2)), "--no-plots")
    assert result["stable"] == stable
    assert stable or result["modes"][1]["multiplier"] == close(1.2533441)


def test_stiff_multipliers_agree_with_a_stiff_integrator(case_file, floquet):
    from crossdiff.analysis.uniform import UniformSystem

    tables = changed(FARSHID_1, d=1.18)
    result, case = floquet(tables), crossdiff.load_case(case_file(tables))
    assert (result.minimum["u"], result.maximum["u"]) == close((0.0144036, 0.0424990))
    assert (result.maximum["v"] - result.minimum["v"]) / 2 == pytest.approx(0.402, abs=5e-4)
    system = UniformSystem(case.model, case.parameters)
    start = solve_ivp(
        lambda _, u: system.kinetics(u), (0, 700), [0.04, 1.4], "DOP853", rtol=1e-9, atol=1e-12
    ).y[:, -1]
    for mode in (result.modes[3], result.modes[-1]):

        def rates(_, y, k2=mode.k2):
            linear = system.linearize(y[:2])
            return np.append(
                system.kinetics(y[:2]),
                (linear.kinetics - k2 * linear.diffusion) @ y[2:].reshape(2, 2),
            )

        end = solve_ivp(
            rates, (0, result.period), [*start, 1, 0, 0, 1], "LSODA", rtol=1e-10, atol=1e-13
        ).y[2:, -1]
        assert mode.multiplier == close(np.abs(np.linalg.eigvals(end.reshape(2, 2))).max())


def test_the_period_derivative_is_that_of_the_perturbed_orbit(floquet):
    def period(tau):
        # (I + τD) u' = f, with Li & Wang's constant D.
        (a, b), (c, d) = np.linalg.inv(np.eye(2) + tau * np.array([[0.2, 0.05], [0.7, 0.5]]))
        eaten = "0.1*0.16*u^2*v/(1 + 0.16*u^2)"
        f, g = f"(u - 0.0592*u^2 - {eaten})", f"({eaten} - 0.09*v)"
        return floquet(
            {
                "equations": {"u": f"{a}*{f} + {b}*{g}", "v": f"{c}*{f} + {d}*{g}"},
                "equilibrium": {"u": 7.5, "v": 46},
            }
        ).period

    assert floquet(LI_WANG).period_derivative == pytest.approx(
        (period(1e-4) - period(-1e-4)) / 2e-4, rel=1e-4
    )


def test_a_relaxation_oscillation_has_van_der_pols_period(floquet):
    result = floquet({"equations": {"u": "v - 20", "v": "10*(1 - (u - 3)^2)*(v - 20) - (u - 3)"}})
    assert result.period == pytest.approx(19.07836957, rel=1e-8)


def test_no_orbit_is_a_plain_statement(case_file):
    assert "no periodic orbit" in refusal("floquet", case_file(XU_FU), ranks=2)

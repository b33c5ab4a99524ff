"""No step passes over data that are brief or jump in time, and the step's error is local."""

import numpy as np
import pytest

import crossdiff
from helpers import FAULTS


@pytest.mark.parametrize("when", [5e-12, 9.87e-10])
def test_a_short_pulse_is_absorbed_wherever_it_falls(when):
    series = crossdiff.simulate(
        crossdiff.load_case(FAULTS / "short-pulse.toml", {"t0": when})
    ).series
    energy = 400 * (series["e_mean"][-1] - 300) + 2e5 * (series["p_mean"][-1] - 300)
    assert energy == pytest.approx(3332.16, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("1e6*heaviside(t - 3.3)*heaviside(3.300001 - t)", 1),
        ("heaviside(sin(2*pi*t) - 0.9999)", 10 * np.arccos(0.9999) / np.pi),
        ("1e4*sech(1e4*(t - 7.77))^2", 2),
        ("max(0, 1 - 1e4*abs(t - 5.1))", 1e-4),
    ],
)
@pytest.mark.parametrize("start", [0, 1e-3])
def test_brief_sources_bring_their_whole_mass(run, source, total, start):
    result = run(equations={"u": source}, initial={"u": start}, time={"end": 10})
    assert result.series["u_total"][-1] - start == pytest.approx(total, rel=1e-5)


def test_a_flash_in_space_and_time_is_found(run):
    result = run(
        equations={"u": "laplace(u) + 1e5*exp(-1e4*(x - 0.37)^2 - 1e6*(t - 6.1)^2)"},
        domain={"shape": "interval", "size": 1},
        initial={"u": 1},
        time={"end": 10},
    )
    assert result.series["u_total"][-1] == pytest.approx(1 + np.pi, rel=2e-4)


def test_a_boundary_value_that_is_switched_on_gives_the_error_function(run):
    from scipy.special import erfc

    result = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "interval", "size": 10},
        boundary={"left": {"u": {"value": "heaviside(t - 0.99)"}}},
        initial={"u": 0},
        time={"end": 1},
    )
    x = np.linspace(0, 1, 101)
    assert result.sample(x)["u"] == pytest.approx(erfc(x / 0.2), abs=1e-3)


def test_the_error_does_not_grow_with_the_quiet_part_of_the_domain():
    cases = (
        crossdiff.load_case(FAULTS / "pulse-in-a-long-domain.toml", {"L": L}) for L in (4, 400)
    )
    short, long = (crossdiff.simulate(case).sample([0.0])["u"][0] for case in cases)
    assert long == pytest.approx(short, abs=1e-6)
    assert long == pytest.approx(2 + np.cos(100) / np.sqrt(1.4), abs=1e-3)


def test_a_brief_inflow_into_nothing_brings_its_whole_mass(run):
    result = run(
        equations={"u": "laplace(u)"},
        domain={"shape": "interval", "size": 1},
        boundary={"left": {"u": {"flux": "1e3*heaviside(t - 0.5)*heaviside(0.501 - t)"}}},
        initial={"u": 0},
        time={"end": 1},
    )
    assert result.series["u_total"][-1] == pytest.approx(1, rel=1e-6) and not result.warnings

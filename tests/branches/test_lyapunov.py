"""The first Lyapunov coefficient of the Hopf points on a branch."""

import numpy as np
import pytest

import crossdiff
from helpers import cli_json, write_case

INTERVAL = {"shape": "interval", "size": "pi"}
MODELS = {
    "cross-diffusion": {
        "equations": {
            "u": "laplace((1 + v)*u) + 2 - (p + 1)*u + u^2*v",
            "v": "2*laplace(v) + p*u - u^2*v",
        },
        "domain": INTERVAL,
    },
    "delay": {"equations": {"u": "laplace(u) + p/2*u*(1 - u(t - 1))"}, "domain": INTERVAL},
    "mean": {
        "equations": {
            "u": "laplace(u) + 2 - (p + 1)*u + mean(u^2)*v",
            "v": "p*u - u^2*v + laplace(v)",
        },
        "domain": INTERVAL,
    },
    "constraint": {
        "equations": {"u": "u*(1 - 1000*u/p/0.6) - w*v", "v": "w*v - 0.5*v"},
        "constraints": {"w": "1000*u - w*(1 + 1000*u)"},
        "equilibrium": {"u": 1e-3, "v": 1e-3},
    },
    "delay on a ring": {
        "equations": {"u": "laplace(u) + p/2*u*(1 - u(t - 1))"},
        "domain": {"shape": "interval", "size": "2*pi", "periodic": True},
    },
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "constraint")) for n in MODELS]
)
def test_on_uniform_states_it_is_that_of_scan(name):
    case = crossdiff.load_case(MODELS[name] | {"parameters": {"p": 3}})
    found = crossdiff.follow_branches(case, "p", (3, 5.5), depth=0).hopf_points
    exact = [p for p in crossdiff.scan(case, "p", (3, 5.5), orbits=False).points if p.l1]
    assert found and [p.value for p in found] == pytest.approx([p.value for p in exact], rel=1e-6)
    assert [p.l1 for p in found] == pytest.approx([p.l1 for p in exact], rel=1e-5)


def test_a_degenerate_point_says_that_it_has_none():
    tables = {
        "equations": {"u": "p*u - v - u^5", "v": "u"},
        "parameters": {"p": -1},
        "initial": {"u": 0, "v": 0},
    }
    diagram = crossdiff.follow_branches(crossdiff.load_case(tables), "p", (-1, 1))
    assert diagram.hopf_points[0].l1 is None and "has no l1: it vanishes" in diagram.warnings[0]


@pytest.mark.slow
def test_on_a_pattern_it_gives_the_amplitude_of_a_simulated_orbit(tmp_path):
    """The mean square of the oscillation is 2|z|², and |z|² = -Re λ / (ω l1)."""
    tables = {
        "equations": {"u": "laplace(u) + 2 - (b + 1)*u + u^2*v", "v": "laplace(v)/2 + b*u - u^2*v"},
        "parameters": {"b": 5},
        "domain": {"shape": "interval", "size": 3},
        "initial": {"u": 2, "v": 2.7},
        "boundary": {"left": {"u": {"value": 3.5}}},
    }
    path = write_case(tmp_path, **tables)
    (hopf,) = cli_json(
        "continue", path, "--parameter", "b", "--range", 5, 8, "--no-plots", ranks=2
    )["points"]
    beyond = {"b": hopf["value"] + 0.04}
    state = crossdiff.steady(crossdiff.load_case(path, beyond), tmp_path / "steady")
    assert not state.uniform
    period, growth = 2 * np.pi / state.eigenvalues[0].imag, state.eigenvalues[0].real
    time = {"end": 200 * period, "every": period / 7.3}
    run = crossdiff.simulate(crossdiff.load_case(path, beyond | {"time": time}))
    x = (np.arange(60) + 0.5) / 20
    frames = np.array([[*run.sample(x, t).values()] for t in run.times[-146:]])
    square = frames.var(axis=0).mean(axis=1).sum()
    assert square == pytest.approx(-2 * growth / (hopf["frequency"] * hopf["l1"]), rel=0.03)

"""Uniform states with delays and sums over space, and the mesh that their waves ask for."""

import math

import pytest
from scipy.optimize import brentq

import crossdiff
from crossdiff.discrete.problem import uniform_equilibria
from crossdiff.discrete.resolution import shortest_waves
from helpers import write_case


@pytest.fixture
def case_of(tmp_path):
    return lambda **tables: crossdiff.load_case(write_case(tmp_path, **tables))


def test_a_delayed_species_equals_its_present_value(case_of):
    case = case_of(equations={"u": "u*(1 - u) - u*v", "v": "2*u(t - 1)*v(t - 1) - v"})
    (state,) = uniform_equilibria(case).interior
    assert state == pytest.approx([0.5] * 4)


@pytest.mark.parametrize(
    ("term", "domain", "gain"),
    [
        ("convolve(exp(-distance), u)", {"shape": "interval", "size": 9, "periodic": True}, 2),
        ("convolve(exp(-distance^2), u(t - 1))", {"shape": "rectangle", "size": [3, 4]}, math.pi),
        (
            "convolve(exp(-distance^2), u)",
            {"shape": "sphere", "radius": 0.5},
            math.pi * (1 - 1 / math.e),
        ),
        ("integral(u)", {"shape": "disk", "radius": 2}, 4 * math.pi),
        ("mean(integral(u))", {"shape": "rectangle", "size": [3, 4]}, 12),
    ],
)
def test_a_sum_has_its_gain_in_a_uniform_state(term, domain, gain, case_of):
    case = case_of(equations={"u": f"laplace(u) + u*(1 - {term})"}, domain=domain)
    (state,) = uniform_equilibria(case).interior
    assert state[0] == pytest.approx(1 / gain, rel=1e-10)


def test_the_mesh_resolves_the_last_band_of_a_top_hat(case_of):
    case = case_of(
        equations={"u": "1e-4*laplace(u) + u*(1 - convolve(heaviside(0.5 - distance), u))"},
        domain={"shape": "interval", "size": 9, "periodic": True},
    )
    edge = brentq(lambda k: 1e-4 * k**2 + math.sin(k / 2) / (k / 2), 22, 25)
    assert shortest_waves(case, uniform_equilibria(case)).unstable == pytest.approx(edge)

"""Finding the uniform states."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crossdiff
from models import FARSHID_1, FARSHID_2, LI_WANG, MA_MENG, WANG_MA, XU_FU, changed


def states(found):
    return np.array([list(e.state.values()) for e in found])


@pytest.mark.parametrize(
    ("tables", "state"),
    [
        (FARSHID_1, (0.025, 1.25)),
        (FARSHID_2, (0.4285714, 5.4223602)),
        (LI_WANG, (7.5, 46.333333)),
        (changed(MA_MENG, b=0.5), (1.0552832, 0.0612490)),
        (MA_MENG, (3.2367064, 1.7382180)),
        (WANG_MA, (0.1892861, 0.3244051)),
        (changed(WANG_MA, c=1.5), (0.2829012, 0.4024176)),
        (XU_FU, (0.2219676, 0.5636924)),
    ],
)
def test_the_papers_equilibria(analyze, tables, state):
    result = analyze(tables)
    assert result.method == "elimination"
    assert states(result.positive) == pytest.approx(np.array([state]), rel=1e-6)


def test_boundary_equilibria_are_all_there(analyze):
    assert states(analyze(WANG_MA).equilibria)[:3] == pytest.approx(
        np.array([(0, 0), (0, 1 / 6), (1, 0)])
    )
    extinct = analyze(changed(MA_MENG, m=0.95))
    assert not extinct.positive and "No positive equilibrium" in extinct.summary
    assert (extinct.equilibria[-1].state, extinct.equilibria[-1].type) == (
        {"u": 11, "v": 0},
        "stable node",
    )


def test_three_positive_equilibria_of_wang_and_ma(analyze):
    a, b, c, d, e, m = 0.9, 40, 2, 0.3, 0.01, 20
    u = np.polynomial.Polynomial([0, 1])
    v = (u + e) / d  # on the predator's nullcline, the prey's equation is a cubic
    roots = ((1 - u) * (1 + b * u) * (1 + c * v) - m * v * (1 + a * u)).roots()
    found = analyze(changed(WANG_MA, a=a, b=b, c=c, d=d, e=e, m=m)).positive
    assert states(found)[:, 0] == pytest.approx(roots, rel=1e-10)
    assert found[1].type == "saddle"


@settings(max_examples=15)
@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=4, unique=True))
def test_every_root_is_found_however_close(tmp_path_factory, numerators):
    from helpers import write_case

    roots = sorted(1 + n * 1e-8 for n in numerators)
    product = "*".join(f"(u - {root!r})" for root in roots)
    path = write_case(
        tmp_path_factory.mktemp("roots"),
        equations={"u": f"{product}/(1 + v) + v - u^2", "v": "u^2 - v"},
    )
    assert states(crossdiff.analyze(path).equilibria)[:, 0] == pytest.approx(roots, rel=1e-14)


def test_three_competitors_have_all_eight_equilibria(analyze):
    matrix = np.array([[1, 0.2, 0.4], [0.3, 1, 0.1], [0.2, 0.5, 1]])
    equations = {
        s: f"laplace({s}) + {s}*(1 - {a}*x - {b}*y - {c}*z)"
        for s, (a, b, c) in zip("xyz", matrix, strict=True)
    }
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=3)):
        expected.append(np.zeros(3))
        expected[-1][present] = np.linalg.solve(
            matrix[np.ix_(present, present)], np.ones(present.sum())
        )
    found = analyze(equations=equations).equilibria
    assert np.array(sorted(map(tuple, states(found)))) == pytest.approx(
        np.array(sorted(map(tuple, expected)))
    )
    assert [e.stable_without_diffusion for e in found] == [False] * 7 + [True]


def test_a_search_takes_over_when_elimination_runs_out_of_time(analyze, monkeypatch):
    ring = {
        "u": "3.1/(1 + w^3) - u",
        "v": "2.7/(1 + u^3) - v + w/100",
        "w": "2.1/(1 + v^3) - w + pi*u/100",
    }
    exact = analyze(equations=ring)
    monkeypatch.setattr("crossdiff.analysis.polynomial._MOST_SECONDS", 1e-3)
    searched = analyze(equations=ring)
    assert (exact.method, searched.method) == ("elimination", "search")
    assert states(searched.equilibria) == pytest.approx(states(exact.equilibria), rel=1e-9)


def test_kinetics_that_are_not_rational_are_searched_and_say_so(analyze):
    result = analyze(equations={"u": "u*(1 - u/4) - v*(1 - exp(-u))", "v": "v*(1 - exp(-u) - 0.5)"})
    u = math.log(2)
    assert result.method == "search" and "may miss" in result.summary
    assert states(result.equilibria) == pytest.approx(
        np.array([(0, 0), (4, 0), (u, 2 * u * (1 - u / 4))])
    )


@pytest.mark.parametrize("rate", ["u*v - v", "exp(u)*v - 2*v"])
def test_a_line_of_equilibria_is_stated_and_not_classified(analyze, rate):
    result = analyze(equations={"u": f"-({rate})", "v": rate})
    assert "line or surface" in result.summary and not result.positive

"""The analysis beside the solution."""

import numpy as np
import pytest

import crossdiff
from crossdiff.errors import InputError
from crossdiff.explore.documents import document_of
from crossdiff.explore.theory import Theory
from helpers import SCHNAKENBERG


def analysis(case, means=None):
    return Theory().analysis(document_of(crossdiff.load_case(case)), means)


def test_the_curve_and_the_modes_are_those_of_the_linearisation():
    (found,) = analysis(SCHNAKENBERG | {"domain": {"shape": "interval", "size": 30}})["equilibria"]

    def rate(k):
        return np.linalg.eigvals([[0.8 - k**2, 1], [-1.8, -1 - 20 * k**2]]).real.max()

    assert found["stable"] is False and found["verdict"].startswith("Turing-unstable")
    assert found["curve"]["rate"] == pytest.approx([rate(k) for k in found["curve"]["k"]])
    k, rates, _ = zip(*found["modes"], strict=True)
    assert k == pytest.approx(np.arange(10) * np.pi / 30)
    assert rates == pytest.approx([rate(each) for each in k])


def test_a_conserved_mass_is_that_of_the_solution():
    exchange = {"equations": {"u": "laplace(u) - u + 3*v", "v": "laplace(v) + u - 3*v"}}
    tables = {"domain": {"shape": "interval", "size": 1}, "equilibrium": {"u": 1, "v": 1}}
    (found,) = analysis(exchange | tables, [5.0, 3.0])["equilibria"]
    assert found["state"] == pytest.approx({"u": 6, "v": 2})


def test_regions_are_named_and_growth_is_refused():
    assert "outside the regions" in analysis("lake")["notes"][0]
    with pytest.raises(InputError, match="growth: the domain changes in time"):
        analysis("schnakenberg-growing")

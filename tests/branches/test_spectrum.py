"""The rightmost eigenvalues of a steady state."""

import pytest

import crossdiff
from models import interval


def test_a_fast_oscillation_behind_many_slow_modes_is_found(case_file):
    equations = {
        "u": "laplace(u) + 0.1*(u - 1) - 50*(v - 1)",
        "v": "laplace(v) + 50*(u - 1) + 0.1*(v - 1)",
        "w": "0.02*laplace(w) + 0.01*(1 - w)",
    }
    found = crossdiff.steady(case_file(equations=equations, domain=interval(1)))
    assert found.unstable == 2 and found.eigenvalues[0] == pytest.approx(0.1 + 50j)


@pytest.mark.parametrize("shape", ["rectangle", "box"])
def test_multiple_eigenvalues_keep_their_multiplicity(case_file, shape):
    dimension = 2 + (shape == "box")
    tables = {
        "equations": {"u": "laplace(u) + 1.5*(u - 1)"},
        "domain": {"shape": shape, "size": ["pi"] * dimension, "cells": 4, "degree": 3},
    }
    found = crossdiff.steady(case_file(tables))
    assert found.unstable == 1 + dimension
    assert found.eigenvalues[: 2 + dimension] == pytest.approx(
        [1.5, *[0.5] * dimension, -0.5], abs=1e-5
    )

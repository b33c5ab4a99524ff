"""The masses that a model with delays or nonlocal terms conserves on a mesh."""

import numpy as np
import pytest

from crossdiff.case.loading import load_case
from crossdiff.discrete.conserved import pointwise_laws
from crossdiff.discrete.problem import prepare
from crossdiff.runtime.libraries import MPI

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("terms", "periodic", "count"),
    [
        ("laplace(u) - a*u(t - 1)", False, 0),
        ("laplace(u) - a*u + u(t - 1)", False, 1),
        pytest.param("laplace(u) - mean(u)", False, 0, marks=slow),
        pytest.param("laplace(u) + u^3 - mean(u^3)", False, 1, marks=slow),
        pytest.param("laplace(u) + u - integral(u)", False, 0, marks=slow),
        pytest.param("laplace(u) + 4*u - integral(u)", False, 1, marks=slow),
        pytest.param("convolve(K, u) - u", True, 1, marks=slow),
        pytest.param("convolve(K, u) - u", False, 0, marks=slow),
        pytest.param("laplace(u) - div(u*grad(convolve(K, u)))", False, 1, marks=slow),
    ],
)
def test_only_true_laws_are_found(case_file, terms, periodic, count):
    path = case_file(
        {"kernels": {"K": "heaviside(1/2 - distance)"}}
        if "K" in terms
        else {"parameters": {"a": 1}},
        equations={"u": terms},
        domain={"shape": "interval", "size": 4, "periodic": periodic},
        initial={"u": 1},
    )
    system = prepare(load_case(path), MPI.COMM_SELF).system
    assert np.count_nonzero(system.conserved[:, 0]) == len(system.conserved) == count
    assert not len(pointwise_laws(system))

"""Conserved masses are found, and none is invented, in any units."""

import numpy as np
import pytest

import crossdiff
from crossdiff.model.conservation import conserved_combinations
from models import changed, interval
from rescaling import Units, fault

ENZYME = {"s": "-s*e + c", "e": "-s*e + 3*c", "c": "s*e - 3*c", "p": "2*c"}


@pytest.fixture
def laws(case_file):
    def find(tables):
        case = crossdiff.load_case(case_file(tables))
        return conserved_combinations(case.model, case.parameters)

    return find


@pytest.mark.parametrize("size", [1e-20, 1e-9, 1, 1e20])
def test_the_brusselator_conserves_nothing_at_any_density(laws, size):
    assert not len(laws(changed(fault("si-units"), C=size)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        (ENZYME, [[1, 0, 1, 1], [0, 1, 1, 0]]),
        ({"u": "v - u^3", "v": "2*u^3 - 2*v", "w": "u - w"}, [[2, 1, 0]]),
        ({"u": "laplace(u)", "v": "u - v"}, [[1, 0]]),
        ({"u": "(v - u)*heaviside(x - 90)", "v": "(u - v)*heaviside(x - 90)"}, [[1, 1]]),
        ({"u": "v - u*v + 1e-14", "v": "u*v - v"}, []),
        ({"u": "laplace(u) + exp(-1e6*(x - 50)^2)"}, []),
        ({"u": "laplace(u) - max(u - 1e4, 0)"}, []),
    ],
)
def test_the_laws_are_the_same_in_other_units(laws, equations, expected, seed):
    tables = {"equations": equations, "domain": interval(100)}
    units = Units.drawn(tables, seed)
    found = laws(units.rescaled(tables)) * list(units.species.values())
    assert len(found) == len(expected)
    for law in found:
        assert np.linalg.matrix_rank([*expected, law / np.abs(law).max()], 1e-9) == len(expected)


@pytest.mark.parametrize(
    ("term", "closed", "periodic"),
    [
        ("u*dx(u) + laplace(laplace(u))", 0, 1),
        ("v*dx(u) + u*dx(v)", 0, 1),
        ("v*dx(u)", 0, 0),
        ("dx(u)^2", 0, 0),
        ("abs(dx(u))", 0, 0),
        ("heaviside(u - 1)*dx(v)", 0, 0),
        ("x*dx(u)", 0, 0),
        ("div(u*vec(v))", 1, 1),
    ],
)
def test_a_gradient_term_conserves_only_as_a_periodic_derivative(case_file, term, closed, periodic):
    equations = {"u": f"laplace(u) - ({term})", "v": "u - v"}
    case = crossdiff.load_case(case_file(equations=equations, domain=interval(1)))
    found = [conserved_combinations(case.model, case.parameters, axes) for axes in (None, [], [0])]
    assert [len(laws) for laws in found] == [1, closed, periodic]

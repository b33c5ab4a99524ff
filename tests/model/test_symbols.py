"""Derivatives and values of expressions."""

import numpy as np
import pytest
import sympy

from crossdiff.model.functions import FUNCTIONS
from crossdiff.model.kinks import IN_NUMPY
from crossdiff.model.parser import parse
from crossdiff.model.reduction import build_model
from crossdiff.model.symbols import derivative, numeric, symbols_of

NAMES = symbols_of(["u", "v", "a", "alpha", "d1"])
u, v, a, alpha, d1 = NAMES.values()


def test_deeply_nested_kinks_are_differentiated():
    model = build_model({"u": "abs(1 - min(2, " * 12 + "u" + "))" * 12}, [])
    assert numeric(model.jacobian, [u])(0.3)[0] == 1


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("inner", ["u*v", "u^v/v^2", "2^-u", "u + pi/2 - 1", "sqrt(u)/(1 + u)"])
def test_values_and_derivatives_are_those_of_sympy(name, inner):
    second = ", u - pi/8" * (FUNCTIONS[name].arguments == 2)
    value = parse(f"u*{name}({inner}{second}) + tan(u + pi/2)*max(u, u + pi)", NAMES)
    own = [value, derivative(value, u), derivative(derivative(value, u), v)]
    theirs = sympy.lambdify([u, v], [value, value.diff(u), value.diff(u).diff(v)], [IN_NUMPY, np])
    assert numeric(own, [u, v])(0.3, 0.7) == pytest.approx(theirs(0.3, 0.7), rel=1e-12)
    behind, ahead = numeric([value], [u, v])([0.3 - 1e-6, 0.3 + 1e-6], 0.7)[0]
    assert theirs(0.3, 0.7)[1] == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


def test_a_power_with_a_parameter_has_a_slope_at_zero():
    model = build_model({"u": "u^a/(1 + u^a) - u"}, ["a"])
    assert numeric(model.jacobian, [u, a])(0, [1, 2, 2.5])[0].tolist() == [0, -1, -1]

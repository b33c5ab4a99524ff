"""Bounds of expressions hold every value, and find every root."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossdiff.model.intervals import Enclosure, roots
from crossdiff.model.parser import parse
from crossdiff.model.symbols import SPACE, numeric, scope

X = SPACE[0]
FORMS = ("exp({})", "sin({})", "cos({})", "tanh({})", "sech({})", "atan({})", "abs({})", "({})^2")
FORMS += (
    "({})^3",
    "1/(1 + ({})^2)",
    "heaviside({})",
    "max({}, x)",
    "x*({})",
    "1 - 3*({})",
    "tan({})",
)


@given(st.lists(st.sampled_from(FORMS), min_size=1, max_size=4), st.floats(-2, 2), st.floats(0, 2))
def test_the_bounds_hold_every_value(forms, start, length):
    text = "x"
    for form in forms:
        text = form.format(text)
    expression = parse(text, scope(()))
    values = numeric([expression], [X])(np.linspace(start, start + length, 101))[0]
    low, high = Enclosure({X: (start, start + length)})(expression)
    slack = 1e-9 * (1 + np.abs(values))
    assert not ((values < low - slack) | (values > high + slack)).any()


def test_roots_that_lie_close_together_are_told_apart():
    found = roots(parse("1e-12 - (x - 0.3)^2", scope(())), X, (0, 1), {})
    assert found == pytest.approx([0.3 - 1e-6, 0.3 + 1e-6], abs=1e-13)

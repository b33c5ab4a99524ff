"""A doubtful solution gets a warning."""

import numpy as np
import pytest

from helpers import SCHNAKENBERG
from models import LINE


def test_a_negative_density_is_reported_and_not_clipped(run):
    result = run(
        LINE,
        equations={"u": "laplace(u + v)", "v": "laplace(v)"},
        initial={"u": 0, "v": "1 + cos(pi*x)"},
    )
    assert "u turns negative" in result.warnings[0]
    assert result.series["u_min"].min() == pytest.approx(-np.exp(-1), rel=0.01)


def test_an_undisturbed_unstable_state_is_not_passed_off_as_the_answer(run):
    result = run(SCHNAKENBERG, initial={"u": 1, "v": 0.9}, time={"end": 5})
    assert "nothing disturbs it" in result.warnings[0]

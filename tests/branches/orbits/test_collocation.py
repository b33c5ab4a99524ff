"""The scheme in time, apart from any model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossdiff.branches.orbits.cycle import Cycle, mesh_with, step_errors
from crossdiff.branches.orbits.radau import one_shift_form, radau


@pytest.mark.parametrize("stages", [4, 5])
def test_a_step_has_the_order_of_radau_iia_and_damps_the_stiffest_waves(stages):
    slopes = radau(stages).slopes

    def factor(z):
        return np.linalg.solve(slopes - z * np.eye(stages), slopes.sum(axis=1))[-1]

    errors = [abs(factor(1j * h) - np.exp(1j * h)) for h in (1.0, 0.5)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * stages, abs=0.1)
    assert abs(factor(-1e9)) < 1e-8


@given(st.sampled_from([4, 5]), st.floats(-6, 6))
def test_one_shift_preconditions_the_stages_at_any_rate_of_decay(stages, decades):
    """A pair of eigenvalues at the angle θ leaves the error (1 - cos θ)/2."""
    change, lower, exact = one_shift_form(stages)
    rate = 10.0**decades * np.eye(stages)
    step = np.linalg.solve(change, (radau(stages).slopes + rate) @ change)
    assert np.abs(np.linalg.eigvals(np.linalg.solve(lower + rate, exact @ step)) - 1).max() < 0.5


@given(st.integers(1, 3), st.floats(0, 1), st.integers(20, 60))
def test_the_estimate_of_the_error_between_nodes_is_of_the_true_size(waves, phase, steps):
    def exact(t):
        return np.cos(2 * np.pi * (waves * t + phase))[:, None]

    cycle, times = Cycle.of(exact, np.linspace(0, 1, steps + 1), 0.0), np.linspace(0, 1, 2000)
    estimate = step_errors(cycle, None, lambda x: np.abs(x).max(axis=1)).max()
    assert 0.3 < np.abs(cycle.at(times) - exact(times)).max() / estimate < 3


@given(st.lists(st.floats(0.003, 1), min_size=8, max_size=8))
def test_new_steps_cover_the_period_and_are_as_short_as_wanted(lengths):
    old = np.linspace(0, 1, 9)
    mesh = mesh_with(old, np.array(lengths))
    assert (mesh[0], mesh[-1]) == (0, 1) and (np.diff(mesh) > 0).all()
    counts = np.diff(np.interp(old, mesh, range(len(mesh))))
    assert counts.sum() >= (np.diff(old) / lengths).sum() - 1e-5

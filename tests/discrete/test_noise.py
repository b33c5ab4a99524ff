"""Sampled covariances are held to `SIGMAS` of their own standard errors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crossdiff
from crossdiff.discrete.noise.brownian import BrownianMotions, keys_of
from crossdiff.discrete.noise.correlated import bumps
from crossdiff.discrete.noise.edges import share_of_distance
from crossdiff.discrete.noise.loads import NoiseLoads
from crossdiff.discrete.problem import prepare
from crossdiff.runtime.ranks import THIS_RANK
from helpers import write_case

SIGMAS = 4.5
TIMES = st.floats(1e-6, 1e6)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(TIMES, min_size=3, max_size=6))
def test_the_path_does_not_depend_on_the_steps(times):
    times, keys = [0.0, *sorted(times)], keys_of(np.arange(4))
    motions = BrownianMotions(keys)
    total = sum(map(motions.increment, times, times[1:]))
    whole = BrownianMotions(keys).increment(0.0, times[-1])
    assert total == pytest.approx(whole, abs=1e-12 * np.sqrt(times[-1]))


def test_increments_are_independent_and_normal_with_the_variance_of_their_steps():
    count, times = 40_000, np.array([0, 1e-3, 0.3, 0.5, 0.7, 1, 1.1, 2, 37.3])
    motions = BrownianMotions(keys_of(np.arange(count)))
    steps = np.array([*map(motions.increment, times, times[1:])]) / np.sqrt(np.diff(times))[:, None]
    assert steps @ steps.T / count == pytest.approx(np.eye(8), abs=SIGMAS * np.sqrt(2 / count))
    assert (steps**4).mean() == pytest.approx(3, abs=SIGMAS * np.sqrt(96 / steps.size))


@pytest.mark.parametrize(
    "periods",
    [np.empty((0, 1)), np.empty((0, 3)), [[3.1, 0]], [[4, 0], [2, 3.5], [-2, 3.5]], [[0, 1e-4]]],
)
def test_the_correlated_field_has_a_gaussian_covariance_that_wraps(periods):
    periods, length = np.array(periods, float), 0.5
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (60, periods.shape[1]))
    if is_thin := periods.size and np.abs(periods).max() < length:
        points[:, 1] *= 1e-4
    matrix = bumps(points, length, periods)[0]
    gaps, kept = points[:, None] - points, periods[: 0 if is_thin else 2]
    shifts = [(np.array(n) - 2) @ kept for n in np.ndindex(*[5] * len(kept))]
    exact = sum(np.exp(-((gaps + shift) ** 2).sum(axis=2) / (2 * length**2)) for shift in shifts)
    assert (matrix @ matrix.T).toarray() == pytest.approx(exact, abs=5e-3)


@pytest.mark.parametrize(
    ("domain", "path", "length"),
    [
        ({"shape": "interval", "size": 2, "cells": 5, "degree": 4, "periodic": True}, "tuned", 0),
        ({"shape": "interval", "size": 2, "cells": 5, "degree": 2}, "tuned", 0.01),
        *(
            pytest.param(domain, path, 0, marks=pytest.mark.slow)
            for domain, path in [
                ({"shape": "disk", "radius": 1, "cells": 4, "degree": 2}, "tuned"),
                ({"shape": "sphere", "radius": 1, "cells": 4, "degree": 3}, "tuned"),
                ({"shape": "rectangle", "size": [2, 1], "cells": [3, 2], "degree": 2}, "general"),
                ({"shape": "box", "size": [2, 1, 1], "cells": [2, 2, 2], "degree": 1}, "tuned"),
            ]
        ),
    ],
)
def test_white_loads_have_the_mass_matrix_as_their_covariance(tmp_path, domain, path, length):
    """So has noise that is too fine for the mesh, times the integral of its covariance."""
    case = write_case(
        tmp_path,
        equations={"u": "laplace(u)"},
        domain=domain,
        noise={"u": {"amplitude": 3} | ({"length": length} if length else {})},
        initial={"u": 0},
        time={"end": 1},
        solver={"path": path},
    )
    system = prepare(crossdiff.load_case(case), THIS_RANK, in_time=True).system
    noise, count, nodes = NoiseLoads(system), 4000, system.space.nodes
    loads = np.array([noise.over(t, t + 1.0, np.zeros((nodes, 1)))[0][:, 0] for t in range(count)])
    mass, work = [], system.vector()
    for unit in np.eye(nodes):
        system.apply_mass(system.vector(unit), work)
        mass.append(work.array_r.copy())
    modes = np.linalg.solve(np.linalg.cholesky(mass), loads.T)
    found = modes @ modes.T / count / (9 * (np.sqrt(2 * np.pi) * length or 1))
    assert found == pytest.approx(np.eye(nodes), abs=SIGMAS * np.sqrt(2 / count))
    assert found.trace() / nodes == pytest.approx(1, abs=SIGMAS * np.sqrt(2 / modes.size))


@pytest.mark.parametrize("ratio", [0.2, 1, 1.3, 30])
def test_noise_near_an_edge_keeps_its_side_its_mean_and_its_variance(ratio):
    normal = np.linspace(-9, 9, 200_001)
    weights = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()
    shares = share_of_distance(np.array([ratio]), normal)
    assert shares.min() >= -1
    assert [weights @ shares, weights @ shares**2] == pytest.approx([0, ratio**2], abs=1e-4)

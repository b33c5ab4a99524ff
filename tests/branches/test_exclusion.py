"""Eigenvalues behind a crowd of stable ones, against spectra that are known exactly."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import crossdiff
from crossdiff.branches.exclusion import Exclusion, Region
from crossdiff.runtime.libraries import MPI
from helpers import cli_json, write_case

CROWD = -0.02 * np.arange(1, 1500)


def search(hidden, seed):
    """Beside the crowd, of which the first six are known, the matrix has these eigenvalues."""
    blocks = [[[z.real, 3 * z.imag], [-z.imag / 3, z.real]] if z.imag else [[z]] for z in hidden]
    matrix = sparse.block_diag([sparse.diags_array(CROWD), *blocks], "csc")
    size = matrix.shape[0]
    inverse = splu(0.25 * sparse.eye_array(size, format="csc") - matrix)
    exclusion = Exclusion(inverse.solve, 0.25, 1.0, 1e-10, MPI.COMM_SELF)
    known = CROWD[:6] + 0j, list(np.eye(6, size))
    return matrix, exclusion.completed(Region(5, -0.05, 5), *known, np.random.default_rng(seed))


@pytest.mark.parametrize("seed", range(8))
def test_all_in_the_region_are_found_and_none_beside_it(seed):
    generator = np.random.default_rng(seed)
    pair = complex(10 ** generator.uniform(-6, 0), generator.uniform(0.1, 5))
    hidden = [[], [pair], [pair, pair], [-0.02, 3.0, pair]][seed % 4]
    matrix, (values, vectors) = search([*hidden, -0.3 + 2j, -0.06 + 4j], seed)
    expected = np.array([*CROWD[:6], *hidden, *(z.conjugate() for z in hidden if z.imag)], complex)
    assert np.sort(values.round(7)) == pytest.approx(np.sort(expected.round(7)), abs=2e-7)
    for value, vector in zip(values, vectors, strict=True):
        moved = matrix @ vector - value.real * vector
        assert matrix @ moved - value.real * moved == pytest.approx(
            -(value.imag**2) * vector, abs=1e-6
        )


def test_a_crowd_along_the_edge_is_left_open():
    assert search([complex(-0.0501, y) for y in np.linspace(0.1, 5, 400)], 0)[1] is None


def oscillator_behind_a_crowd(growth):
    """w has the rates -0.1 - k²/100, and the others growth - k² ± 3i."""
    return {
        "equations": {
            "u": f"laplace(u) + {growth}*u - 3*v",
            "v": f"laplace(v) + 3*u + {growth}*v",
            "w": "0.01*laplace(w) - 0.1*w + u",
        },
        "signed": True,
        "domain": {"shape": "rectangle", "size": [4, 4], "cells": 6, "degree": 4},
        "initial": {"u": 0, "v": 0, "w": 0},
    }


def rightmost(growth):
    slow = -0.1 - (np.pi / 40) ** 2 * np.array([0, 1, 1, 2])
    return [growth + 3j, growth - 3j, *slow]


@pytest.mark.parametrize("growth", [1e-4, -1e-4])
def test_an_oscillation_behind_hundreds_of_stable_modes_decides(growth):
    found = crossdiff.steady(crossdiff.load_case(oscillator_behind_a_crowd(growth)))
    assert found.stable == (growth < 0)
    assert found.eigenvalues == pytest.approx(rightmost(growth), abs=1e-7)


@pytest.mark.slow
def test_two_ranks_find_it_too(tmp_path):
    path = write_case(tmp_path, **oscillator_behind_a_crowd(1e-4))
    found = cli_json("steady", path, "--out", tmp_path / "out", "--no-plots", ranks=2)
    values = [complex(*pair) for pair in found["eigenvalues"]]
    assert values == pytest.approx(rightmost(1e-4), abs=1e-7)


@pytest.mark.slow
def test_its_hopf_point_is_located():
    tables = oscillator_behind_a_crowd("g") | {"parameters": {"g": -0.4}}
    (point,) = crossdiff.follow_branches(crossdiff.load_case(tables), "g", (-0.4, 0.3)).points
    assert (point.kind, point.value, point.frequency) == (
        "hopf",
        pytest.approx(0, abs=1e-7),
        pytest.approx(3),
    )

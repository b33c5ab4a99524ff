"""The compiled code gives the same solution for each width of the processor's registers."""

import numpy as np
import pytest

import crossdiff
from crossdiff.runtime.native import vectors

FEATURES = {"sse2": (4, 2), "sse2 avx avx2": (8, 4), "sse2 avx avx512f": (8, 8)}


def test_a_vector_fills_a_register_and_no_more(monkeypatch):
    for features, expected in FEATURES.items():
        monkeypatch.setattr(vectors, "processor_features", features.__str__)
        assert (vectors.lanes(np.float32), vectors.lanes(np.float64)) == expected


@pytest.mark.slow
@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-7])
def test_a_mode_decays_at_its_rate(case_file, tmp_path, monkeypatch, features, tolerance):
    monkeypatch.setattr(vectors, "processor_features", features.__str__)
    file = case_file(
        equations={"u": "laplace(u)"},
        domain={"shape": "rectangle", "size": ["pi", "pi"], "cells": [7, 9], "degree": 4},
        initial={"u": "2 + cos(x)*cos(2*y)"},
        time={"end": 0.2, "tolerance": tolerance},
        solver={"path": "general"},
    )
    run = crossdiff.simulate(crossdiff.load_case(file), out=tmp_path / "run", plots=False)
    assert run.summary["linear_solver"] == "fast-diagonalization"
    x, y = (points := np.random.default_rng(0).uniform(0, np.pi, (50, 2))).T
    exact = 2 + np.exp(-1) * np.cos(x) * np.cos(2 * y)
    assert run.sample(points)["u"] == pytest.approx(exact, abs=1e-4)

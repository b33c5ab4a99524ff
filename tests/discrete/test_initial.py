"""Initial data: projection, noise, and the equilibrium."""

import numpy as np
import pytest

import crossdiff
from helpers import (
    SCHNAKENBERG,
    scattered,
)


@pytest.mark.parametrize("waves", [16, 17, 32, 67])
def test_waves_finer_than_the_mesh_are_not_aliased(run, waves):
    result = run(
        equations={"u": "0"},
        domain={"shape": "interval", "size": 1, "cells": 8, "degree": 2},
        initial={"u": f"cos({2 * waves}*pi*x)"},
        time={"end": 1},
    )
    points = (np.arange(800) + 0.5) / 800
    long_waves = np.cos(np.pi * np.outer(range(4), points)) @ result.sample(points, 0)["u"] / 800
    assert np.abs(long_waves).max() < 1e-3  # interpolation gives 0.5 or 1
    assert "detail that the mesh cannot hold" in result.warnings[0]


def test_noise_depends_on_its_seed_alone(run):
    def field(seed):
        initial = {"u": "noise()", "v": "noise()", "seed": seed}
        result = run(
            equations={"u": "0", "v": "0"},
            domain=SCHNAKENBERG["domain"],
            initial=initial,
            time={"end": 1},
        )
        return result.sample(scattered([16, 12]), 0)

    first, again, other = field(1), field(1), field(2)
    assert (first["u"] == again["u"]).all()
    assert abs(np.corrcoef(first["u"], other["u"])[0, 1]) < 0.3
    assert abs(np.corrcoef(first["u"], first["v"])[0, 1]) < 0.3
    assert abs(first["u"].mean()) < 0.15 < first["u"].std() < 0.6


def test_several_positive_equilibria_are_listed_until_one_is_picked(run):
    bistable = {
        "equations": {"u": "u*(u - 1)*(3 - u)"},
        "initial": {"u": "u_eq"},
        "time": {"end": 1},
    }
    with pytest.raises(crossdiff.InputError, match=r"2 positive equilibria[\s\S]*u = 1\n *u = 3"):
        run(bistable)
    assert run(bistable, equilibrium={"u": 2.6}).series["u_mean"][-1] == 3

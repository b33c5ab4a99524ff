"""The disk and the sphere."""

import numpy as np
import pytest

from crossdiff import InputError
from models import HEAT


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_spherical_harmonic_decays_at_the_laplace_beltrami_rate(run, path):
    result = run(
        HEAT,
        domain={"shape": "sphere", "radius": 2, "cells": 12},
        initial={"u": "x*z"},
        time={"end": 1},
        solver={"path": path},
    )
    assert result.measure == pytest.approx(16 * np.pi, rel=1e-4)
    assert result.sample([[np.sqrt(2), 0, np.sqrt(2)]])["u"] == pytest.approx(
        2 * np.exp(-6 / 4), rel=5e-4
    )
    with pytest.raises(InputError, match="has no boundary"):
        run(
            HEAT,
            domain={"shape": "sphere", "radius": 2, "cells": 2},
            boundary={"all": {"u": {"value": 0}}},
        )


def test_the_disk_has_the_torsion_function(run):
    result = run(
        equations={"u": "laplace(u) + 4"},
        domain={"shape": "disk", "radius": 2},
        boundary={"all": {"u": {"value": 0}}},
        initial={"u": 0},
        time={"end": 20},
    )
    assert result.measure == pytest.approx(4 * np.pi, rel=1e-5)
    assert result.sample([[0, 0], [1, 1], [2 * np.cos(1), 2 * np.sin(1)]])["u"] == pytest.approx(
        [4, 2, 0], abs=1e-4
    )

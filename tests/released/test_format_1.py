"""The first run that was stored in format 1."""

import shutil

import numpy as np
import pytest

import crossdiff
from helpers import (
    ROOT,
    scattered,
)


def test_a_run_stored_in_format_1_opens_and_resumes():
    shutil.copytree(ROOT / "tests/data/run-format-1", "run")
    points = scattered([2, 1])

    def exact(t):
        return 1 + np.cos(np.pi * points[:, 0] / 2) * np.exp(-(np.pi**2) * t / 4)

    stored = crossdiff.open_result("run")
    assert (stored.times, stored.summary["ranks"]) == ((0, 0.1, 0.2), 2)
    assert stored.sample(points, 0.1)["u"] == pytest.approx(exact(0.1), abs=1e-3)
    resumed = crossdiff.simulate(
        crossdiff.load_case("run/case.toml", {"time.end": 0.4}), "run", resume=True, plots=False
    )
    assert resumed.sample(points)["u"] == pytest.approx(exact(0.4), abs=1e-3)
    assert resumed.series["v_mean"][-1] == pytest.approx(np.exp(-0.4), rel=1e-4)

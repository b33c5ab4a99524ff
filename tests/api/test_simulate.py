"""Whole runs of shipped cases, against the reference values."""

import numpy as np
import pytest

import crossdiff
from helpers import SHARED, cli_json, needs_shared, relative_error, scattered


@needs_shared
def test_the_benchmark_problem_meets_its_accuracy_rule():
    reference = np.loadtxt(SHARED / "reference/turing-square.csv", delimiter=",", skiprows=1)
    result = crossdiff.simulate("turing-square")
    for column, time in ((2, 5), (4, 20), (6, 200)):
        assert (
            relative_error(result.sample(reference[:, :2], time)["u"], reference[:, column]) < 2e-3
        )
    assert not result.warnings


@pytest.mark.slow
def test_example_4_1_gives_the_same_stripes_on_one_and_two_ranks():
    points, fields = scattered([16 * np.pi] * 2), []
    for ranks in (1, 2):
        summary = cli_json("run", "example-4-1", "--out", ranks, "--no-plots", ranks=ranks)
        assert (summary["path"], summary["ranks"], summary["warnings"]) == ("tuned", ranks, [])
        result = crossdiff.open_result(str(ranks))
        fields.append([result.sample(points, time)["u"] for time in result.times])
    assert max(map(relative_error, *fields)) < summary["tolerance"]
    ends = [result.series[key][-1] for key in ("u_min", "u_max", "v_min", "v_max")]
    assert ends == pytest.approx([0.0042, 0.1388, 1.7955, 2.3396], abs=1e-4)
    line = (np.arange(200) + 0.5) / 200 * 16 * np.pi
    low, high = (result.sample(np.column_stack([line, 0 * line + y]))["u"] for y in (3, 40))
    assert np.abs(np.cos(np.outer(range(1, 30), line / 16)) @ low).argmax() + 1 == 5
    assert np.abs(low - high).max() < 1e-4

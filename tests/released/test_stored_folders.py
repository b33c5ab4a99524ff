"""Folders that a release wrote open whole, and its runs go on."""

import csv
import shutil

import numpy as np
import pytest
import pyvista
from scipy.optimize import brentq

import crossdiff
from helpers import ROOT, cli, cli_json, scattered

RELEASES = sorted(path.parent for path in ROOT.glob("tests/data/*/interface.json"))
LINE, DISK = scattered([2]), scattered([1, 1]) - 0.5
EXACT = {
    "run-line": (LINE, lambda t: 1 + np.cos(np.pi * LINE[:, 0] / 2) * np.exp(-(np.pi**2) * t / 4)),
    "run-disk": (DISK, lambda t: 2 + (DISK**2).sum(axis=1)),
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name, autouse=True)
def _release(request, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)


def bratus_maximum(lam):
    theta = brentq(lambda t: t - (2 * lam) ** 0.5 * np.cosh(t / 4), 0, 4.79)
    return 2 * np.log(np.cosh(theta / 4))


@pytest.mark.parametrize(("name", "ranks"), [("run-line", 1), ("run-line", 2), ("run-disk", 1)])
def test_a_run_opens_and_resumes(name, ranks):
    points, exact = EXACT[name]
    stored = crossdiff.open_result(name)
    assert (stored.status, stored.times) == ("completed", (0, 0.1, 0.2))
    assert stored.sample(points, 0.1)["u"] == pytest.approx(exact(0.1), rel=1e-3)
    cli("run", name, "--resume", "--set", "time.end=0.4", "--no-plots", ranks=ranks)
    resumed = crossdiff.open_result(name)
    assert resumed.times == (0, 0.1, 0.2, 0.3, 0.4)
    assert pyvista.get_reader(resumed.solution).time_values == list(resumed.times)
    for time in resumed.times:
        assert resumed.sample(points, time)["u"] == pytest.approx(exact(time), rel=1e-3)
    assert resumed.series["v_mean"] == pytest.approx(np.exp(-resumed.series["t"]), rel=1e-4)


def test_a_steady_state_opens_is_drawn_and_starts_another():
    stored = crossdiff.open_result("steady")
    assert stored.summary["stable"] is True
    assert stored.sample([[0.5]])["u"] == pytest.approx(bratus_maximum(1), rel=1e-6)
    assert [path.name for path in crossdiff.plot("steady").files] == ["profiles.png"]
    case = crossdiff.load_case("steady/case.toml", {"initial": {"from": "."}, "lam": 2})
    assert crossdiff.steady(case).maximum["u"] == pytest.approx(bratus_maximum(2), rel=1e-6)


def test_a_branch_opens_and_starts_a_steady_state():
    stored = crossdiff.open_result("branches/branches/0")
    with open("branches/branches.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["lam"]) for row in rows] == stored.summary["values"]
    for row in rows:
        top = stored.sample([[0.5]], int(row["point"]))["u"]
        assert top == pytest.approx(float(row["u_max"]), rel=1e-12)
    found = cli_json("steady", "branches/case.toml", "--from", f"{stored.folder}@0", "--no-plots")
    assert found["maximum"]["u"] == pytest.approx(bratus_maximum(3.5), rel=1e-5)


def test_a_sweep_resumes(tmp_path):
    (tmp_path / "sweep/points/1.json").unlink()
    points = crossdiff.sweep("sweep/case.toml", out="sweep", resume=True, plots=False).points
    assert [p.minimum["v"] for p in points] == pytest.approx(np.exp([-0.2, -0.4]), rel=1e-6)

"""`sweep`."""

import csv
import signal
import subprocess
import time

import numpy as np
import pytest

import crossdiff
from helpers import ENVIRONMENT, SCHNAKENBERG, cli, command, refusal
from models import interval

GROWTH = {
    "equations": {"u": "laplace(u) + a*u^2 - u + b"},
    "parameters": {"a": 0, "b": 1},
    "domain": interval(1),
    "initial": {"u": 0},
    "time": {"end": 60},
}


def rows(folder):
    with open(f"{folder}/sweep.csv") as file:
        return list(csv.DictReader(file))


def test_a_grid_is_shared_compiles_nothing_and_outlasts_a_failing_point(case_file, tmp_path):
    path = case_file(GROWTH).rename("=1+1.toml")
    crossdiff.simulate(path)
    cli(
        "sweep",
        path,
        "--vary",
        "a=0,0.1,2",
        "--vary",
        "b=1:2:2",
        "--out",
        "out",
        ranks=2,
        env={"CC": "false"},
    )
    table = rows("out")
    assert [row["status"] for row in table] == ["completed"] * 4 + ["failed"] * 2
    assert [float(row["u_mean"]) for row in table[:4]] == pytest.approx(
        [1, 2, 5 - 15**0.5, 5 - 5**0.5], rel=1e-6
    )
    assert "blow-up" in table[-1]["message"] and table[0]["outcome"] == "uniform steady"
    assert {p.name for p in (tmp_path / "out/figures").iterdir()} == {"sweep.png", "phase-map.png"}
    crossdiff.sweep(crossdiff.load_case(path, {"initial.u": "1/a"}), {"a": [0]}, "bad", plots=False)
    assert rows("bad")[0]["message"].startswith("'=1+1.toml")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(case_file, tmp_path, number):
    path = case_file(GROWTH, sweep={"b": "1:2:21"})
    with subprocess.Popen(
        command("sweep", path, "--out", "out", "--no-plots"),
        env=ENVIRONMENT,
        stdout=subprocess.DEVNULL,
    ) as process:
        while not (tmp_path / "out/points/3.json").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(number)
    written = (tmp_path / "out/points/0.json").stat().st_mtime_ns
    assert not (tmp_path / "out/points/20.json").exists()
    with pytest.raises(crossdiff.InputError, match="cannot be resumed"):
        crossdiff.sweep(crossdiff.load_case(path, {"a": 0.1}), out="out", resume=True)
    assert crossdiff.sweep(path, out="out", resume=True, plots=False).status == "completed"
    assert [float(row["u_mean"]) for row in rows("out")] == pytest.approx(np.linspace(1, 2, 21))
    assert (tmp_path / "out/points/0.json").stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("vary", "message"),
    [("bb=1", "Did you mean 'b'"), ("b=1:2:1000000000", "LOW:HIGH:COUNT"), ("b", "write --vary")],
)
def test_a_faulty_sweep_is_refused(case_file, vary, message):
    assert message in refusal("sweep", case_file(GROWTH), "--vary", vary)


@pytest.mark.parametrize("path", ["tuned", pytest.param("general", marks=pytest.mark.slow)])
def test_points_that_share_their_set_up_give_what_a_run_gives(path):
    tables = SCHNAKENBERG | {"time": {"end": 2}, "solver": {"path": path}}
    tables["parameters"] = tables["parameters"] | {"L": 16}
    tables["domain"] = {"shape": "interval", "size": "L", "cells": 6, "degree": 4}
    swept = crossdiff.sweep(tables, {"L": [16, 30], "b": [0.9, 1.2], "d2": [20, 900]})
    assert len({point.mean["u"] for point in swept.points}) == 8
    for point in swept.points:
        alone = crossdiff.simulate(crossdiff.load_case(tables, point.values))
        shared = crossdiff.open_result(swept.folder / "points" / str(point.number))
        assert shared.warnings == alone.warnings
        assert all((shared.series[key] == column).all() for key, column in alone.series.items())


def test_brief_points_that_never_reached_the_disk_are_done_again(tmp_path):
    crossdiff.sweep(GROWTH, {"b": [1, 2, 3, 4]}, "out", plots=False)
    summary, points = tmp_path / "out/summary.json", tmp_path / "out/points"
    summary.write_text(summary.read_text().replace("completed", "running"))
    kept = (points / "0/summary.json").stat().st_mtime_ns
    for number in (1, 2, 3):  # on a busy machine they may not have been brief
        state = points / f"{number}/checkpoint/state.json"
        state.write_text(state.read_text().replace('"flushed": true', '"flushed": false'))
        record = points / f"{number}.json"
        record.write_text(record.read_text().replace('"checksum": null', '"checksum": 0'))
        frame = points / f"{number}/frames/0/000001.vtu"
        frame.write_bytes(bytes(frame.stat().st_size))
    (points / "2.json").write_text("")
    (points / "3.json").unlink()
    assert crossdiff.sweep(GROWTH, {"b": [1, 2, 3, 4]}, "out", resume=True, plots=False).points[3]
    ends = [crossdiff.open_result(points / str(n)).sample([0.5])["u"][0] for n in range(4)]
    assert ends == pytest.approx([1, 2, 3, 4])
    assert (points / "0/summary.json").stat().st_mtime_ns == kept

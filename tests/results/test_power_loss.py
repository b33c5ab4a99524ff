"""What a checkpoint counts on is on the disk before the checkpoint is."""

import pytest

import crossdiff
from helpers import script
from models import HEAT

LINE = HEAT | {
    "domain": {"shape": "interval", "size": 1, "cells": 4},
    "time": {"end": 0.01, "every": 0.0025},
}


@pytest.mark.slow
def test_every_file_is_synced_by_its_own_rank_before_the_checkpoint_names_it(case_file):
    code = f"""
import os, pathlib, re, crossdiff
from crossdiff.runtime.libraries import MPI
rank, synced, fsync, rename = MPI.COMM_WORLD.rank, set(), os.fsync, pathlib.Path.replace
def mark(status):
    return status.st_ino, status.st_size, status.st_mtime_ns
def noting(descriptor):
    synced.add(mark(os.fstat(descriptor)))
    fsync(descriptor)
def check():
    owner = lambda path: int((re.findall(r"_(\\d)$", path.stem) or [0])[0])
    files = [p for p in pathlib.Path("run").rglob("[!.]*.*") if p.name != "state.json"]
    needed = [p for p in files if owner(p) == rank] + [pathlib.Path("run/frames/0")] * (not rank)
    assert not (missed := [p for p in needed if mark(p.stat()) not in synced]), missed
    print("checked", sum(p.suffix == ".vtu" for p in needed), flush=True)
def replace(self, target):
    if target.name == "state.json":
        check()
    return rename(self, target)
os.fsync, pathlib.Path.replace = noting, replace
crossdiff.simulate({str(case_file(LINE))!r}, "run", plots=False)
if rank:
    check()"""
    assert script(code, ranks=2, timeout=120).count("checked 5") == 2


def test_a_run_resumes_though_the_list_of_frames_was_lost_after_the_checkpoint(case_file, tmp_path):
    path = case_file(LINE)
    crossdiff.simulate(crossdiff.load_case(path, {"time.end": 0.005}), "run", plots=False)
    (tmp_path / "run/solution.pvd").write_bytes(b"")
    resumed = crossdiff.simulate(path, "run", resume=True, plots=False)
    assert resumed.times == pytest.approx([0, 0.0025, 0.005, 0.0075, 0.01])

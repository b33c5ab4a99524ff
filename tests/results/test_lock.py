"""A reader tells a run that has died from one that goes on."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import crossdiff
from crossdiff.results.layout import read_json, write_json
from crossdiff.results.lock import take_lock
from helpers import ROOT


@pytest.fixture
def unfinished(tmp_path):
    """Copies a stored folder, and makes the run or branch in it say that it goes on."""

    def copy(name, inside="."):
        folder = shutil.copytree(ROOT / "tests/data/c02b1bb" / name, tmp_path / name)
        summary = folder / inside / "summary.json"
        write_json(summary, read_json(summary) | {"status": "running"})
        return folder, summary.parent

    return copy


@pytest.mark.parametrize("place", [("run-line",), ("branches", "branches/0")])
def test_a_folder_is_running_until_its_writer_is_killed(unfinished, place):
    folder, result = unfinished(*place)
    code = f"""
import pathlib
from crossdiff.results.lock import take_lock
lock = take_lock(pathlib.Path({str(folder)!r}))
input("locked\\n")"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as writer:
        assert writer.stdout.readline() == b"locked\n"
        assert crossdiff.open_result(result).status == "running"
        writer.send_signal(signal.SIGKILL)
    dead = crossdiff.open_result(result)
    assert dead.status == dead.summary["status"] == "aborted"


def test_a_writer_on_another_machine_must_also_be_silent(unfinished):
    folder, _ = unfinished("run-line")
    (folder / ".lock").write_text("another-node")
    assert crossdiff.open_result(folder).status == "running"
    os.utime(folder / "summary.json", (time.time() - 3600,) * 2)
    assert crossdiff.open_result(folder).status == "aborted"
    with take_lock(folder):
        assert crossdiff.open_result(folder).status == "running"

"""Long runs lose nothing: signals, kills, full disks, and resuming."""

import contextlib
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import pyvista

import crossdiff
from helpers import (
    ENVIRONMENT,
    SCHNAKENBERG,
    cli,
    command,
    refusal,
    relative_error,
    scattered,
    write_case,
)

LONG = SCHNAKENBERG | {"time": {"end": 30, "every": 0.25}}
POINTS = scattered([16, 12], 50)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The uninterrupted run."""
    folder = tmp_path_factory.mktemp("whole")
    return crossdiff.simulate(write_case(folder, **LONG), folder / "run", plots=False)


def assert_matches(whole, folder="run"):
    resumed = crossdiff.open_result(folder)
    assert (resumed.status, resumed.times) == ("completed", whole.times)
    assert (np.diff(resumed.series["t"]) > 0).all() and set(whole.times) <= set(resumed.series["t"])
    for t in whole.times[::8]:
        assert relative_error(resumed.sample(POINTS, t)["u"], whole.sample(POINTS, t)["u"]) < 1e-4


def assert_frames_open(at_least):
    reader = pyvista.get_reader("run/solution.pvd")
    result = crossdiff.open_result("run")
    assert list(result.times) == reader.time_values and len(result.times) >= at_least
    reader.set_active_time_value(result.times[-1])
    assert reader.read()[0]["u"].min() > 0
    assert result.sample(POINTS)["u"].min() > 0 and len(result.series["t"]) >= at_least


@contextlib.contextmanager
def running(path, frames, ranks=1):
    """A run, held still once it has written some frames."""
    arguments = command("run", path, "--out", "run", "--no-plots", ranks=ranks)
    with subprocess.Popen(
        arguments, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            while len(_listed()) < frames:
                assert process.poll() is None
                time.sleep(0.005)
            yield process
        finally:
            process.kill()


def receivers(process):
    """MPICH's mpirun passes a signal on. Open MPI's kills the ranks, so they get it directly."""
    from mpi4py import MPI

    children = [p.read_text() for p in Path(f"/proc/{process.pid}/task").glob("*/children")]
    ranks = " ".join(children).split() if MPI.get_vendor()[0] == "Open MPI" else []
    return [*map(int, ranks)] or [process.pid]


def _listed():
    with contextlib.suppress(crossdiff.InputError):
        return crossdiff.open_result("run").times
    return ()


@pytest.mark.parametrize(
    ("number", "before", "after"),
    [pytest.param(signal.SIGINT, 1, 2, marks=pytest.mark.slow), (signal.SIGTERM, 2, 1)],
)
def test_a_signal_writes_a_checkpoint_and_the_run_resumes_on_other_ranks(
    case_file, whole, number, before, after
):
    path = case_file(LONG)
    with running(path, 5, before) as process:
        for receiver in receivers(process):
            os.kill(receiver, number)
        assert "--resume" in process.communicate(timeout=60)[0]
    stopped = crossdiff.open_result("run")
    assert stopped.status == "interrupted" and 0 < stopped.time < 30
    assert before > 1 or process.returncode == 128 + number
    cli("run", path, "--out", "run", "--resume", "--no-plots", ranks=after)
    assert_matches(whole)


def test_a_killed_run_opens_and_resumes(case_file, whole):
    with running(case_file(LONG), 20) as process:
        process.kill()
    assert_frames_open(20)
    assert crossdiff.open_result("run").status == "aborted"
    cli("run", "run", "--resume", "--no-plots")
    assert_matches(whole)


# Every file comes into being by a rename, so these are all the states that a kill can leave.
_DIE_AT_RENAME = """
import os, pathlib, sys, crossdiff, crossdiff.stepping.run as running
running._CHECKPOINT_AT_FRAME = 0
left, rename = int(sys.argv[2]), pathlib.Path.replace
def replace(self, target):
    global left
    if (left := left - 1) < 0:
        os._exit(9)
    return rename(self, target)
pathlib.Path.replace = replace
crossdiff.simulate(sys.argv[1], "run", plots=False)
"""


@pytest.mark.parametrize("renames", range(14))
def test_a_kill_between_any_two_writes_loses_nothing(case_file, renames):
    path = case_file(SCHNAKENBERG, time={"end": 1, "every": 0.25})
    whole = crossdiff.simulate(path)
    cli(_DIE_AT_RENAME, path, renames, program=("-c",), status=9)
    if _listed():
        assert_frames_open(1)
    resumed = crossdiff.simulate(path, "run", resume=True, plots=False)
    assert_matches(whole)
    assert resumed.series["u_max"] == pytest.approx(whole.series["u_max"], rel=1e-6)


def test_a_write_that_fails_keeps_the_frames_and_the_run_resumes(case_file, whole):
    # A line's frames are small, so series.csv reaches the limit first, in the middle of a row.
    path = case_file(
        LONG, domain={"shape": "interval", "size": 16, "cells": 8}, time={"end": 30, "every": 0.1}
    )
    complete = crossdiff.simulate(path)
    code = f"""
import resource, crossdiff.api.simulate
from crossdiff.cli.main import main
resource.setrlimit({resource.RLIMIT_FSIZE}, (20_000, 20_000))
main()"""
    message = cli(code, "run", path, "--out", "run", "--no-plots", program=("-c",), status=3).stderr
    assert "series.csv: File too large" in message
    assert (
        50
        < len(crossdiff.open_result("run").times)
        <= len(crossdiff.open_result("run").series["t"])
    )
    resumed = crossdiff.simulate(path, "run", resume=True, plots=False)
    assert resumed.times == complete.times
    assert resumed.series["u_max"] == pytest.approx(complete.series["u_max"], rel=1e-6)


@pytest.mark.slow
def test_a_disk_that_fills_on_one_rank_ends_all_with_one_message(case_file, whole):
    code = """
import errno, crossdiff.results.vtk as vtk
from crossdiff.cli.main import main
write = vtk.PieceWriter.write
def full(self, path, values):
    if path.name == "000007_1.vtu":
        path.with_name(f".{path.name}.part").symlink_to("/dev/full")
    write(self, path, values)
vtk.PieceWriter.write = full
main()"""
    path = case_file(LONG)
    message = refusal(
        code, "run", path, "--out", "run", "--no-plots", program=("-c",), ranks=2, status=3
    )
    assert "No space left on device" in message
    assert_frames_open(7)
    crossdiff.simulate(path, "run", resume=True, plots=False)
    assert_matches(whole)


def test_an_unexpected_error_on_one_rank_ends_all_ranks(case_file):
    code = """
from crossdiff.cli.main import main
from crossdiff.stepping import error_control
from crossdiff.runtime.libraries import MPI
def record(*arguments):
    raise MemoryError
if MPI.COMM_WORLD.rank == 1:
    error_control.record_step = record
main()"""
    assert "out of memory" in refusal(
        code, "run", case_file(LONG), program=("-c",), ranks=2, status=3
    )


def test_two_runs_cannot_write_to_one_folder(case_file):
    path = case_file(LONG)
    with running(path, 2) as process:
        os.kill(process.pid, signal.SIGSTOP)
        assert crossdiff.open_result("run").status == "running"
        for option in ({"overwrite": True}, {"resume": True}):
            with pytest.raises(crossdiff.InputError, match="another run is writing"):
                crossdiff.simulate(path, "run", **option)


def test_resuming_extends_the_end_and_refuses_a_changed_model(case_file, whole):
    path = case_file(LONG)
    crossdiff.simulate(crossdiff.load_case(path, {"time.end": 10}), "run", plots=False)
    for change, place in [
        ({"d2": 21}, r"\[parameters\] d2"),
        ({"domain.cells": [9, 6]}, r"\[domain\]"),
        ({"boundary.left.u.value": 1}, r"\[boundary\]"),
        ({"initial.seed": 2}, r"\[initial\]"),
        ({"model": "brusselator"}, r"\[equations\]"),
        ({"time.end": 5}, "already at t = 10"),
    ]:
        with pytest.raises(crossdiff.InputError, match=place):
            crossdiff.simulate(crossdiff.load_case(path, change), "run", resume=True)
    crossdiff.simulate(path, "run", resume=True, plots=False)
    assert_matches(whole)

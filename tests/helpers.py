"""What several test files need: case files, the command line, and mpirun."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import crossdiff

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
FAULTS = ROOT / "tests/data/faults"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared is absent")
_OWN_MPIRUN = Path(sys.executable).with_name("mpirun")
MPIRUN = str(_OWN_MPIRUN) if _OWN_MPIRUN.exists() else shutil.which("mpirun")
# Taken before any test starts MPI in this process, which adds variables that confuse a child.
ENVIRONMENT = dict(os.environ)
ENVIRONMENT["CROSSDIFF_TRACEBACK"] = "1"
# Tests run side by side, so a waiting rank must leave the core to others.
ENVIRONMENT["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
ENVIRONMENT["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "200"

SCHNAKENBERG = {
    "model": "schnakenberg",
    "parameters": {"a": 0.1, "b": 0.9, "d1": 1, "d2": 20},
    "domain": {"shape": "rectangle", "size": [16, 12], "cells": [8, 6], "degree": 4},
    "initial": {"u": "u_eq*(1 + 0.05*noise())", "v": "v_eq"},
    "time": {"end": 10, "every": 2.5},
}


def write_case(folder, name="case", **tables):
    path = Path(folder) / f"{name}.toml"
    path.write_text(tomli_w.dumps({k: v for k, v in tables.items() if v is not None}), "utf-8")
    return path


def command(*arguments, ranks=1, program=("-m", "crossdiff")):
    launcher = [MPIRUN, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *program, *map(str, arguments)]


def cli(*arguments, ranks=1, status=0, env=None, program=("-m", "crossdiff"), **options):
    done = subprocess.run(
        command(*arguments, ranks=ranks, program=program),
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        **{"timeout": 400} | options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def refusal(*arguments, status=2, **options):
    """The one message of a command that must fail."""
    stderr = cli(*arguments, status=status, **options).stderr
    assert stderr.count("error: ") == 1, stderr
    return stderr


def script(code, **options):
    return cli(code, program=("-c",), **options).stdout


def scattered(size, count=300):
    return np.random.default_rng(1).uniform(0, size, (count, len(size)))


def relative_error(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


QUARTERS = np.array([0, np.pi / 4, np.pi / 2])
MODE_2 = {"u": [0.4212870, 0.2918014, 0.0479416], "v": [0.6098898, 0.5714768, 0.5177679]}
MODE_2_SPECTRUM = [-0.0586151, -0.0848048 + 0.3394591j, -0.0848048 - 0.3394591j]


def assert_is_mode_2(folder):
    for name, values in crossdiff.open_result(folder).sample(QUARTERS).items():
        assert values == pytest.approx(MODE_2[name], abs=2e-7)


def close(value):
    return pytest.approx(value, rel=1e-5)

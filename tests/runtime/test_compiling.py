"""The cache of compiled code."""

import pytest

import crossdiff
from helpers import SCHNAKENBERG, cli
from models import HEAT


@pytest.mark.parametrize("path", ["tuned", "general"])
def test_a_changed_parameter_compiles_nothing(case_file, tmp_path, path):
    file = case_file(SCHNAKENBERG, solver={"path": path}, time={"end": 0.1})
    crossdiff.simulate(file)
    cli("run", file, "--set", "d2=31", "--set", "a=0", "--no-plots", env={"CC": "false"})
    assert crossdiff.open_result(f"runs/{file.stem}").status == "completed"


def test_a_killed_compilation_does_not_hold_up_the_next(case_file, tmp_path):
    path = case_file(HEAT, domain={"shape": "interval", "size": 1, "cells": 2, "degree": 1})
    (killer := tmp_path / "killer").write_text("#!/bin/sh\nkill -9 $PPID\n")
    killer.chmod(0o755)
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    cli("run", path, "--no-plots", env=cache | {"CC": str(killer)}, status=-9)
    assert list((tmp_path / "cache").rglob("*.c"))
    assert "completed" in cli("run", path, "--no-plots", env=cache, timeout=120).stdout

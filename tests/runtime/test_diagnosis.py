"""`doctor`."""

import os

import pytest

from helpers import ENVIRONMENT, cli_json, command


@pytest.mark.slow
def test_doctor_passes_here_and_finds_a_foreign_mpirun_and_a_missing_compiler(tmp_path):
    own_first = {"PATH": f"{os.path.dirname(command(ranks=2)[0])}:{ENVIRONMENT['PATH']}"}
    assert cli_json("doctor", env=own_first | {"PETSC_OPTIONS": "-makes_petsc_talk"})["ok"]
    (tmp_path / "mpirun").write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
    (tmp_path / "mpirun").chmod(0o755)
    broken = {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}", "CC": "no-such-compiler"}
    failed = [
        c for c in cli_json("doctor", env=broken, status=2)["checks"] if c["status"] == "failed"
    ]
    assert failed[0]["name"] == "compiler" and "separate copies" in failed[1]["found"]
    assert all(check["remedy"] for check in failed)

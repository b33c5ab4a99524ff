"""No earlier results, and none of a user's files, are lost."""

import pytest

import crossdiff
from helpers import SCHNAKENBERG, cli, refusal


def test_a_run_folder_is_overwritten_only_when_asked(case_file, tmp_path):
    path = case_file(SCHNAKENBERG, time={"end": 0.5})
    crossdiff.simulate(path, "run", plots=False)
    (tmp_path / "run/notes.txt").write_text("mine")
    assert "--overwrite" in refusal("run", path, "--out", "run")
    assert "unknown name" in refusal("run", path, "--out", "run", "--overwrite", "--set", "a=q")
    assert crossdiff.open_result("run").times == (0, 0.5)
    cli("run", path, "--out", "run", "--overwrite", "--set", "time.end=0.2", "--no-plots")
    assert crossdiff.open_result("run").times == (0, 0.2)
    assert (tmp_path / "run/notes.txt").read_text() == "mine"


def test_a_users_own_files_are_never_overwritten(case_file, tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    with pytest.raises(crossdiff.InputError, match="in the way"):
        crossdiff.simulate(case_file(SCHNAKENBERG), ".", overwrite=True)
    assert (tmp_path / "case.toml").read_text() == "mine"

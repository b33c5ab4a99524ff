"""`verify` under MPI."""

import pytest

from helpers import cli_json
from models import THRESHOLD_CLAIM, XU_FU


@pytest.mark.slow
def test_the_ranks_share_a_folder_of_cases(case_file, tmp_path):
    for printed in ("0.31", "0.4", "0.3067"):
        case_file(XU_FU, claims=[THRESHOLD_CLAIM | {"printed": printed}])
    found = cli_json("verify", tmp_path, "--out", "out", ranks=2, status=1)["claims"]
    assert [claim["verdict"] for claim in found] == ["confirmed", "refuted", "confirmed"]
    assert (tmp_path / "out/claims.md").read_text().count("**refuted**") == 1


@pytest.mark.slow
def test_the_ranks_end_when_only_one_has_needed_spectra(case_file, tmp_path):
    case_file(XU_FU, claims=[THRESHOLD_CLAIM])
    branch = {"of": "branch", "mode": "2", "range": [0.28, 0.33], "value": "highest"}
    case_file(XU_FU, claims=[THRESHOLD_CLAIM | branch | {"relation": ">", "printed": "0.32"}])
    found = cli_json("verify", tmp_path, "--set", "d2=0.29", ranks=2, timeout=90)["claims"]
    assert [claim["verdict"] for claim in found] == ["confirmed"] * 2

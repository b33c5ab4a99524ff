"""What the page may edit, and the text that it is given."""

import tomllib

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

import crossdiff
from crossdiff import limits
from crossdiff.errors import InputError
from crossdiff.explore.documents import as_case, as_text, document_of, edited
from helpers import SCHNAKENBERG

PRESENT = document_of(crossdiff.load_case(SCHNAKENBERG))


@pytest.mark.parametrize(
    "tables",
    [
        {"domain": {"mesh": "own.msh"}},
        {"fields": {"K": "own.csv"}},
        {"initial": {"from": "own.csv"}},
        {"history": {"from": "own.csv"}},
        {"solver": {"petsc": "-ts_monitor ascii:own.txt"}},
    ],
    ids=lambda tables: next(iter(tables)),
)
def test_an_edit_cannot_name_a_file(tables, tmp_path):
    (tmp_path / "own.csv").write_text("x,y,K\n0,0,1\n16,0,1\n0,12,1\n16,12,1\n")
    with pytest.raises(InputError, match="the page cannot choose files"):
        edited(tomli_w.dumps(PRESENT | tables), PRESENT)


def test_an_edit_can_keep_the_files_that_the_case_has():
    lake = document_of(crossdiff.load_case("lake"))
    changed = edited(as_text(lake).replace("alpha = 0.5", "alpha = 0.7"), lake)
    assert (changed["parameters"]["alpha"], changed["domain"]) == (0.7, lake["domain"])


def test_an_edit_has_the_limit_of_a_file():
    with pytest.raises(InputError, match="larger than the limit"):
        edited(as_text(PRESENT) + "#" * limits.CASE_FILE_BYTES, PRESENT)


def test_a_case_for_analysis_only_gets_initial_data_and_an_end():
    case = as_case(document_of(crossdiff.load_case("xu-fu-2019/branches")))
    assert case.initial.uses_equilibrium and case.time.end > 0


@given(st.text(), st.integers(0, 3))
def test_any_text_survives_being_saved(text, count):
    dabs = [{"species": text, "add": 1.0, "at": [1.0, 2.0]}] * count
    stage = {"until": 1.0, "set": {"equations": {text: f"\n[{text}]"}}, "brush": dabs}
    document = PRESENT | {"title": text, "stages": [stage, {"until": 2.0}]}
    assert tomllib.loads(as_text(document)) == document

"""A case from a dictionary means what its file means."""

import contextlib
import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import crossdiff
from crossdiff import InputError, load_case
from crossdiff.case.loading import case_text
from crossdiff.case.schema import CaseFile
from helpers import SCHNAKENBERG, write_case

_KEYS = st.sampled_from(["u", "v", "a", "end", "shape", "size", "cells", "left", "value", "from"])
_VALUES = st.recursive(
    st.booleans()
    | st.integers(-2, 5)
    | st.floats()
    | st.sampled_from(["a", "u", "disk", "u_eq", "1 +", "laplace(u)"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(_KEYS, inner, max_size=2),
    max_leaves=4,
)


def _outcome(source):
    try:
        return case_text(load_case(source))
    except InputError as error:
        return str(error).removeprefix("case").removeprefix(".toml")


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(list(CaseFile.model_fields)), st.dictionaries(_KEYS, _VALUES, max_size=2))
def test_a_dictionary_gives_the_case_or_the_message_of_its_file(tmp_path, name, entries):
    tables = copy.deepcopy(SCHNAKENBERG)
    with contextlib.suppress(TypeError):
        entries = tables.get(name, {}) | entries
    tables[name] = entries
    path = write_case(tmp_path, **tables)  # which puts a table's own keys first
    assert _outcome(tomllib.loads(path.read_text())) == _outcome(path)


def test_python_s_own_types_are_taken_and_copied():
    tables = copy.deepcopy(SCHNAKENBERG) | {"title": None}
    tables["parameters"]["a"] = np.float32(0.25)
    tables["domain"] |= {"size": np.array([16.0, 12.0]), "cells": (np.int64(8), 6)}
    tables["time"] = {"end": 3, "save": range(1, 3)}
    case = load_case(tables, {"d2": 30})
    tables["time"]["end"] = 7
    assert (case.parameters["a"], case.parameters["d2"], tables["parameters"]["d2"]) == (
        0.25,
        30,
        20,
    )
    assert load_case(case, {"a": 0.2}).time.saves == (0, 1, 2, 3)
    assert case.domain.cells == (8, 6)


def test_what_no_file_could_hold_gets_a_message():
    endless = {}
    endless["domain"] = endless
    for source, message in [
        (3, "dictionary of tables or a Case, and not int"),
        (SCHNAKENBERG | {"parameters": {1: 2}}, r"^case, \[parameters\]: the key 1 must be"),
        (SCHNAKENBERG | {"parameters": {"a": 1j}}, r"^case, \[parameters\] a: give a number"),
        (SCHNAKENBERG | {"title": "long" * 300_000}, "over the limit"),
        (endless, "nested too deeply"),
    ]:
        with pytest.raises(InputError, match=message):
            load_case(source)


def test_functions_take_a_dictionary_and_its_paths_are_from_the_working_directory():
    Path("rate.csv").write_text("x,k\n0,2\n1,2\n")
    decay = {
        "equations": {"u": "laplace(u) - k*u"},
        "fields": {"k": "rate.csv"},
        "domain": {"shape": "interval", "size": 1},
        "initial": {"u": 1},
        "time": {"end": 1},
    }
    result = crossdiff.simulate(decay, "run", plots=False)
    assert result.sample([[0.5]])["u"] == pytest.approx(np.exp(-2), rel=1e-3)
    assert load_case("run/case.toml").fields["k"].path == Path("rate.csv").resolve()
    (state,) = crossdiff.analyze(SCHNAKENBERG).positive
    assert state.state["u"] == pytest.approx(1)

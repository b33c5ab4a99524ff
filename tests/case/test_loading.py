"""Reading, checking and overriding a case."""

import contextlib
import math
import re

import numpy as np
import pytest
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import crossdiff
from crossdiff import InputError, load_case
from crossdiff.case.loading import case_text, parse_setting
from crossdiff.model.catalogue import catalogue_model, model_names
from helpers import SCHNAKENBERG

CLEAN = """title = "A case"
[equations]
u = "laplace((1 + alpha*v)*u) + u*(1 - u) - u^2*v"
v = "mu*laplace(v) - v"
[parameters]
alpha = -0.5
mu = "2*alpha^2"
"""
TYPED = """title = “A case”
[equations]
u = "Δ((1 + α·v)·u) + u×(1 − u) − u²·v"
v = "µ*∇²v – v"
[parameters]
α\u00a0= −0.5
μ = "2*α²"
"""


def meaning(case):
    values = case.parameters.in_terms_of()
    return [e.xreplace(values) for e in (*case.model.kinetics, *case.model.diffusion)], case.title


@pytest.mark.parametrize("text", [CLEAN, TYPED], ids=["clean", "pasted"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it_means_the_same(tmp_path, text, encoding, line_end):
    (tmp_path / "clean.toml").write_text(CLEAN)
    (tmp_path / "typed.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert meaning(load_case("typed.toml")) == meaning(load_case("clean.toml"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.5", "0,5").encode(), "line 6: use a decimal point: write 0.5"),
        (CLEAN.replace("-0.5", "1/3").encode(), 'Put it in quotes: "1/3"'),
        ((CLEAN + "mu = 1").encode(), "line 8: this is given twice"),
        (CLEAN.replace("A case", "café").encode("cp1252"), "line 1 is not UTF-8"),
        (b"#" * 1_000_001, "larger than the limit"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=["comma", "fraction", "twice", "code page", "size", "nesting"],
)
def test_an_unreadable_file_gets_its_line_and_the_fix(tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(InputError, match=re.escape(message)):
        load_case("bad.toml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"domain.cels": 3}, "[domain]: unknown key 'cels'. Did you mean 'cells'?"),
        ({"domain.shape": "rectangel"}, "Did you mean 'rectangle'?"),
        ({"model": "schnackenberg"}, "Did you mean 'schnakenberg'?"),
        ({"dd2": 1}, "Did you mean 'd2'?"),
        ({"parameters.b": None}, "'b' (feed of the substrate) is missing"),
        ({"a": "b", "b": "a"}, "form a circle"),
        ({"a": math.nan}, "not a finite number"),
        ({"a": True}, "give a number"),
        ({"a": "1/(d1 - 1)"}, "[parameters] a: this has no finite real value"),
        ({"domain.degree": 5}, "[domain] degree"),
        ({"domain.size": [1, -1]}, "must be positive"),
        ({"domain.cells": [2.5, 2]}, "whole numbers"),
        ({"domain.cells": [10**9, 1]}, "the limit is"),
        ({"time.every": 1e-8}, "the limit is"),
        ({"time.end": None}, "'end' is missing"),
        ({"boundary.north.u.value": 1}, "left, right, bottom, top, all"),
        ({"boundary.left.w.value": 1}, "unknown species 'w'"),
        ({"boundary.left.u": 1}, "write { value"),
        ({"boundary.left.u.value": "v"}, "cannot depend on a species"),
        ({"initial.u": "z"}, "'z' is not a coordinate"),
        ({"initial.v": None}, "[initial] v: this is missing"),
        ({"format": 2}, "newer crossdiff"),
    ],
)
def test_a_faulty_entry_is_named(case_file, change, message):
    with pytest.raises(InputError, match=rf"^case0\.toml, .*{re.escape(message)}"):
        load_case(case_file(SCHNAKENBERG), change)


def test_too_many_species_are_refused(case_file):
    with pytest.raises(InputError, match="33 species"):
        load_case(case_file(equations={f"u{i}": "0" for i in range(33)}))


def test_parameters_follow_those_that_define_them(case_file):
    case = load_case(case_file(SCHNAKENBERG), {"d2": "10*d1^2", "d1": np.float64(3)})
    assert case.parameters["d2"] == 90
    assert case.parameters.changed({"d1": 2})["d2"] == 40
    assert case.parameters.tangent("d1") == {"a": 0, "b": 0, "d1": 1, "d2": 60}


def test_an_unused_parameter_is_reported(case_file):
    case = load_case(case_file(SCHNAKENBERG), {"parameters.d3": 1})
    assert case.warnings == ("[parameters] d3: nothing uses this.",)


def test_settings_are_toml_or_else_expressions():
    assert parse_setting("domain.cells=[64,64]") == ("domain.cells", [64, 64])
    assert parse_setting("a = 2*pi") == ("a", "2*pi")
    assert parse_setting("domain.size=[2*pi,1]") == ("domain.size", ["2*pi", "1"])


def test_the_start_and_the_end_are_always_saved(case_file):
    times = load_case(case_file(SCHNAKENBERG, time={"end": 0.35, "every": 0.1, "save": [0.3]})).time
    assert times.saves == (0, 0.1, 0.2, 0.3, 0.35)


def test_a_resolved_case_stands_alone(case_file, tmp_path):
    case = load_case(case_file(SCHNAKENBERG), {"a": 0.2})
    (tmp_path / "resolved.toml").write_text(case_text(case))
    assert "model" not in load_case("resolved.toml").document
    assert meaning(load_case("resolved.toml")) == meaning(case)


@pytest.mark.parametrize("name", model_names())
def test_a_catalogue_model_explains_exactly_its_parameters(name):
    case = load_case(crossdiff.new_case("new", name))
    in_growth = {s.name for factor in case.domain.growth for s in factor.free_symbols} - {"t"}
    assert {*case.model.parameters, *in_growth} == set(catalogue_model(name).parameters)
    with pytest.raises(InputError, match="exists"):
        crossdiff.new_case("new", name)


_KEYS = [
    f"{table}.{key}"
    for table in ("parameters", "domain", "initial", "time")
    for key in SCHNAKENBERG[table]
]
_KEYS += [
    "domain",
    "boundary",
    "boundary.all.u",
    "equations",
    "equilibrium.u",
    "initial.seed",
    "initial.from",
]
_KEYS += [
    "time.save",
    "time.tolerance",
    "solver.path",
    "region.a.b",
    "domain.mesh",
    "format",
    "title",
    "model",
]
_VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=6)
    | st.sampled_from(["a", "u", "disk"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["u", "value", "flux"]), inner)
    ),
    max_leaves=4,
)
_FUZZ = settings(max_examples=600, suppress_health_check=[HealthCheck.function_scoped_fixture])


@_FUZZ
@given(st.dictionaries(st.sampled_from(_KEYS), _VALUES, max_size=2))
def test_fuzzed_entries_give_a_case_or_a_message(case_file, changes):
    with contextlib.suppress(InputError):
        assert load_case(case_file(SCHNAKENBERG), changes).species


@_FUZZ
@given(
    st.integers(0, 250),
    st.integers(0, 8),
    st.binary(max_size=4) | st.text(max_size=4).map(str.encode),
)
def test_fuzzed_bytes_give_a_case_or_a_message(tmp_path, start, length, inserted):
    data = tomli_w.dumps(SCHNAKENBERG).encode()
    (tmp_path / "fuzzed.toml").write_bytes(data[:start] + inserted + data[start + length :])
    with contextlib.suppress(InputError):
        assert load_case("fuzzed.toml").species

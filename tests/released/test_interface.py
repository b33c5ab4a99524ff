"""A program written against a release keeps working: its names, arguments, flags and JSON keys."""

import json

import pytest

from helpers import ROOT
from released.recording import COMMANDS, flags, json_keys, python_interface

RELEASES = [json.loads(p.read_text()) for p in sorted(ROOT.glob("tests/data/*/interface.json"))]


def promised(table):
    assert RELEASES
    return [entry for release in RELEASES for entry in release[table].items()]


def test_every_call_of_a_released_function_still_binds():
    functions = python_interface()["functions"]
    for name, old in promised("functions"):
        new = functions[name]
        positional = [argument for argument in old if argument[1] != "KEYWORD_ONLY"]
        assert new[: len(positional)] == positional, name
        assert all(argument in new for argument in old), name
        assert all(argument in old or argument[2] is not None for argument in new), name


@pytest.mark.parametrize("table", ["errors", "members"])
def test_errors_keep_their_bases_and_results_their_members(table):
    now = python_interface()[table]
    for name, old in promised(table):
        assert set(old) <= set(now[name]), name


def test_every_released_flag_is_still_taken():
    commands = flags()
    for name, old in promised("flags"):
        for spelling, (values, repeats, required) in old.items():
            now = commands[name][spelling]
            assert now[0] == values and now[1] >= repeats and now[2] <= required, (name, spelling)
        assert all(spelling in old or not now[2] for spelling, now in commands[name].items()), name


@pytest.mark.parametrize("command", COMMANDS)
def test_every_released_json_key_is_still_printed(command):
    old = {key for name, keys in promised("json") if name == command for key in keys}
    assert old and not old - set(json_keys(command))

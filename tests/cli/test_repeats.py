"""No repeated option is dropped in silence."""

import json

import click
import pytest

from crossdiff import InputError
from crossdiff.cli.main import crossdiff as group
from crossdiff.cli.options import overrides
from helpers import cli

CONTEXT = click.Context(group)
SINGLE = [
    (name, option)
    for name in group.list_commands(CONTEXT)
    for option in group.get_command(CONTEXT, name).params
    if isinstance(option, click.Option) and not (option.multiple or option.is_flag)
]


def resolve(line):
    return group.resolve_command(CONTEXT, line.split())[2]


def test_each_option_of_each_command_is_refused_with_two_values():
    assert len(SINGLE) > 20
    for name, option in SINGLE:
        first, second = (option.opts[0] + f" {value}" * option.nargs for value in (1, 2))
        with pytest.raises(InputError, match=f"{option.opts[0]} is given 2 times"):
            resolve(f"{name} {first} case {second}")


@pytest.mark.parametrize(
    "line",
    [
        "run case --out=a --out b",
        "run case --plots --no-plots",
        "steady case --deflate --deflate 3",
    ],
)
def test_other_spellings_of_a_repeat_are_refused(line):
    with pytest.raises(InputError, match=line.split()[2][:5]):
        resolve(line)


@pytest.mark.parametrize(
    "line",
    [
        "run case --out a --out a --force --overwrite",
        "run case --petsc --out --out a",
        "scan case --parameter a --range -1 1 --parameter b --range -2 2",
    ],
)
def test_what_loses_nothing_is_passed_on(line):
    assert resolve(line) == line.split()[1:]


@pytest.mark.parametrize(
    "settings", ["a=1 a=2", "alpha=1 parameters.α=2", "time.every=1 time={end=2}"]
)
def test_a_setting_cannot_undo_another(settings):
    with pytest.raises(InputError, match="would undo"):
        overrides(settings.split())


def test_a_setting_may_add_to_a_table():
    assert overrides(["time={end=2}", "time.every=1"]) == {"time": {"end": 2}, "time.every": 1}


def test_the_refusal_is_one_message_on_two_ranks():
    line = "continue turing-line --parameter a --range 0 1 --depth 1 --depth 2 --json"
    done = cli(*line.split(), ranks=2, status=2, timeout=120)
    assert done.stderr.count("error: --depth is given 2 times") == 1
    assert json.loads(done.stdout)["status"] == "bad input"

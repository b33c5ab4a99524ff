"""Bad input gets one message."""

import pytest

from helpers import refusal
from models import LINE


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"equations": {"u": "laplace(u) + uu0"}}, "[equations] u: unknown name 'uu0'"),
        ({"initial": {"u": "log(0.9 - x)"}}, "[initial] u: the value is not finite at x = "),
        ({"equations": {"u": "laplace(u - u^2)"}}, "ill-posed at the initial state"),
    ],
)
def test_bad_input_is_one_message_before_anything_is_written(
    case_file, tmp_path, tables, message, ranks
):
    path = case_file(LINE | {"equations": {"u": "laplace(u)"}, "initial": {"u": "x"}} | tables)
    assert message in refusal("run", path, "--out", "run", ranks=ranks)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnu"], "Did you mean 'run'?"),
        (["run", "turing-sqare"], "Did you mean 'turing-square'?"),
        (["run", "turing-square", "--set", "alpah=1"], "Did you mean 'alpha'?"),
        (["run", "turing-square", "--set", "alpha"], "NAME=VALUE"),
        (["run", "turing-square", "--ouy", "x"], "--out"),
        (["run", "turing-square", "--out", "/proc/none"], "cannot write to"),
        (["plot", "."], "holds no results"),
    ],
)
def test_bad_arguments_are_one_message(arguments, message):
    assert message in refusal(*arguments)

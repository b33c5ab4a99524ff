"""The arguments of `scan`."""

import pytest

from helpers import refusal
from models import (
    XU_FU,
    changed,
    interval,
)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dd2", 0, 1], "Did you mean 'd2'?"),
        (["d2", 1, 1], "two different"),
        (["L", 1, 2], "size of the domain"),
        (["d2", "nan", 2], "unknown name"),
    ],
)
def test_a_bad_parameter_or_range_is_refused(case_file, arguments, message):
    path = case_file(changed(XU_FU, L=3), domain=interval("L"))
    assert message in refusal("scan", path, "--parameter", arguments[0], "--range", *arguments[1:])

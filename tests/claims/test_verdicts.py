"""A computed number against a printed one."""

from hypothesis import given
from hypothesis import strategies as st

from crossdiff.claims.verdicts import compare


@given(st.floats(-1e3, 1e3), st.integers(0, 3))
def test_a_number_confirms_its_own_rounding_and_no_neighbour_of_it(value, digits):
    for shift, verdict in ((0, "confirmed"), (2, "refuted"), (-2, "refuted")):
        printed = f"{round(value, digits) + shift * 10.0**-digits:.{digits}f}"
        assert compare(value, 1e-11, "=", printed, float(printed)) == verdict


def test_a_number_may_be_truncated_but_not_raised():
    found = [
        compare(1.25, 1e-9, "=", text, float(text))
        for text in ("1.2", "1.3", "1.24", "1.26", "1.2500000000")
    ]
    assert found == ["confirmed", "confirmed", "refuted", "refuted", "confirmed"]

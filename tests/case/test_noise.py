import math

import pytest

import crossdiff
from helpers import write_case

LINE = {
    "equations": {"u": "laplace(u) - c"},
    "constraints": {"c": "u - c"},
    "parameters": {"sigma": 0.5},
    "domain": {"shape": "interval", "size": 1},
}


def with_noise(tmp_path, noise, **changes):
    return crossdiff.load_case(write_case(tmp_path, noise=noise, **LINE | changes))


@pytest.mark.parametrize(
    ("given", "length"),
    [({}, 0), *(({"length": x}, math.inf) for x in ("inf", math.inf)), ({"length": "2*sigma"}, 1)],
)
def test_a_length_is_absent_finite_or_infinite(tmp_path, given, length):
    case = with_noise(tmp_path, {"u": {"amplitude": "sigma*u", **given}})
    assert [(term.length, term.vanishes_at_zero) for term in case.noise] == [(length, True)]
    assert "without noise" in case.noise_left_out[0]


def test_a_parameter_can_switch_the_noise_off(tmp_path):
    case = with_noise(tmp_path, {"u": {"amplitude": "sigma*u"}}, parameters={"sigma": 0})
    assert case.noise == case.noise_left_out == ()


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        ({"c": {"amplitude": 1}}, r"\[noise\] c: a constraint determines c"),
        ({"w": {"amplitude": 1}}, r"\[noise\] w: unknown species"),
        ({"u": {"amplitude": "sigmaa"}}, r"\[noise\] u amplitude: .*Did you mean 'sigma'"),
        ({"u": {"amplitude": "y"}}, "'y' is not a coordinate"),
        ({"u": {"amplitude": "laplace(u)"}}, r"\[noise\] u amplitude: .*laplace"),
        ({"u": {"amplitude": 1, "length": 0}}, r"\[noise\] u length: this must be positive"),
        ({"u": {"amplitude": 1, "length": math.nan}}, r"\[noise\] u length"),
    ],
)
def test_bad_noise_is_refused_by_name(tmp_path, noise, message):
    with pytest.raises(crossdiff.InputError, match=message):
        with_noise(tmp_path, noise)


def test_correlated_noise_on_a_growing_domain_is_refused(tmp_path):
    domain = LINE["domain"] | {"growth": "1 + t"}
    with pytest.raises(crossdiff.InputError, match=r"not supported with \[domain\] growth"):
        with_noise(tmp_path, {"u": {"amplitude": 1, "length": 0.1}}, domain=domain)

"""Verdicts come from computation, and can change."""

import pytest

import crossdiff
from analysis.wider_models import KLAUSMEIER
from helpers import cli_json
from models import RUNNABLE, THRESHOLD_CLAIM, TURING_CLAIM, XU_FU, interval


def verdicts(path, **options):
    return [claim.verdict for claim in crossdiff.verify(path, **options).claims]


def test_a_changed_parameter_flips_the_verdict(case_file):
    path = case_file(RUNNABLE, claims=[TURING_CLAIM])
    assert verdicts(path) == ["confirmed"]
    (claim,) = cli_json("verify", path, "--set", "d2=0.2", status=1)["claims"]
    assert (claim["verdict"], claim["as_recorded"]) == ("refuted", False)


def test_a_changed_printed_value_flips_the_verdict_and_the_record_does_not(case_file):
    claims = [
        THRESHOLD_CLAIM,
        THRESHOLD_CLAIM | {"printed": "0.32"},
        THRESHOLD_CLAIM | {"printed": "0.310"},
        THRESHOLD_CLAIM | {"expect": "refuted"},
    ]
    found = crossdiff.verify(case_file(XU_FU, claims=claims)).claims
    assert [(c.verdict, c.as_recorded) for c in found] == [
        ("confirmed", True),
        ("refuted", False),
        ("refuted", False),
        ("confirmed", False),
    ]


def test_analysis_and_simulation_must_agree(case_file):
    # The bistable state is stable, but the run starts in the basin of the other one.
    bistable = {
        "equations": {"u": "laplace(u) - (u - 1)*(u - 2)*(u - 3)"},
        "equilibrium": {"u": 1},
        "domain": interval(1),
    }
    path = case_file(
        bistable,
        initial={"u": 2.5},
        time={"end": 30},
        claims=[{"where": "", "behaviour": "stable"}],
    )
    (claim,) = crossdiff.verify(path).claims
    assert claim.verdict == "undetermined" and "They disagree" in claim.evidence
    assert verdicts(path, parameters={"initial.u": 1.5}) == ["confirmed"]
    assert verdicts(path, parameters={"initial.u": 1.5, "time.end": 1}) == ["undetermined"]


def test_bounds_and_trends_can_fail(case_file):
    bounded = {"where": "", "behaviour": "bounded"}
    trend = {"where": "", "value": "u", "parameter": "q", "values": [0.25, 0.3], "set": {"d2": 0.1}}
    claims = [
        bounded | {"bounds": {"u": [0, 1]}},
        bounded | {"bounds": {"u": [0, 0.2]}},
        trend | {"trend": "increasing"},
        trend | {"trend": "decreasing"},
    ]
    assert verdicts(case_file(RUNNABLE, claims=claims)) == ["confirmed", "refuted"] * 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"printed": 0.31}, "in quotes"),
        ({"valeu": "u"}, "Did you mean 'value'"),
        ({"value": "curvture"}, "Did you mean 'curvature'"),
        ({"species": "u"}, "does not apply"),
    ],
)
def test_a_faulty_claim_is_named(case_file, change, message):
    with pytest.raises(crossdiff.InputError, match=rf"\[claims 2\].*{message}"):
        crossdiff.verify(case_file(XU_FU, claims=[THRESHOLD_CLAIM, THRESHOLD_CLAIM | change]))


def test_a_claim_may_use_definitions_and_speak_of_waves(case_file):
    onset = {"where": "1", "of": "wave", "parameter": "a", "range": [3, 3.5]}
    claims = [
        onset | {"value": "speed*wavenumber/frequency", "printed": "1.00000"},
        {"where": "2", "value": "uptake/n", "printed": "0.450000"},
        {"where": "3", "value": "speed", "relation": "<", "printed": "0"},
    ]
    path = case_file(KLAUSMEIER, definitions={"uptake": "w*n^2"}, claims=claims)
    assert verdicts(path) == ["confirmed", "confirmed", "refuted"]

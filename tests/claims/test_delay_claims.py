"""Claims about the Hopf points of a model with a delay."""

import crossdiff


def test_a_papers_hopf_delays_and_frequencies_are_checked(case_file):
    along = {"where": "Theorem 1", "parameter": "tau", "range": [0.5, 1.5]}
    first = along | {"of": "mode-hopf", "mode": "1"}
    claims = [
        along | {"of": "hopf", "value": "tau", "printed": "0.7854"},
        first | {"value": "tau", "printed": "1.2092"},
        first | {"value": "frequency", "printed": "1.7321"},
        first | {"value": "l1", "relation": "<", "printed": "0"},
        first | {"value": "tau", "printed": "1.25"},
    ]
    path = case_file(
        equations={"u": "laplace(u) + 2*u*(1 - u(t - tau))"},
        parameters={"tau": 1},
        domain={"shape": "interval", "size": "pi"},
        claims=claims,
    )
    verdicts = [claim.verdict for claim in crossdiff.verify(path).claims]
    assert verdicts == ["confirmed"] * 4 + ["refuted"]

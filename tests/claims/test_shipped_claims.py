"""The five papers' claims keep their verdicts."""

import re

import pytest

import crossdiff
from crossdiff.case.shipped import shipped_cases
from helpers import ROOT, cli, cli_json

PAPERS = ["farshid-jalilian-2022", "li-wang-2023", "ma-meng-2022", "wang-ma-2024", "xu-fu-2019"]


@pytest.mark.parametrize(
    "paper", [pytest.param(p, marks=[pytest.mark.slow] * p.startswith("ma-")) for p in PAPERS]
)
def test_every_analytic_claim_has_its_recorded_verdict(paper):
    claims = crossdiff.verify(paper, simulate=False).claims
    assert claims and all(claim.verdict == claim.expected for claim in claims)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        "farshid-jalilian-2022/example-4-1",
        "li-wang-2023/case-2",
        "ma-meng-2022/figure-03-b005",
        "wang-ma-2024/example-3-4-figure-3",
        "xu-fu-2019/example-2",
    ],
)
def test_a_simulation_of_each_paper_has_its_recorded_verdict(case):
    claims = crossdiff.verify(case).claims
    assert any("Simulation" in claim.evidence for claim in claims)
    assert all(claim.verdict == claim.expected for claim in claims)


@pytest.mark.slow
def test_all_shipped_claims_have_their_verdict_and_the_manual_has_their_table(tmp_path):
    assert cli_json("verify", "--out", "out", ranks=2, timeout=1500)["as_recorded"]
    rows = [
        re.findall(r"^((?:\|[^|]*){4})", p.read_text(), re.M)
        for p in (tmp_path / "out/claims.md", ROOT / "docs/claims.md")
    ]
    assert rows[0] == rows[1]


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_each_papers_script_makes_its_figures(tmp_path, paper):
    cli(ROOT / "cases" / paper / "reproduce.py", "out", program=(), ranks=2, timeout=1500)
    assert all(list(folder.rglob("*.png")) for folder in (tmp_path / "out").iterdir())


def test_farshid_and_jalilians_sufficient_condition_has_the_reference_value():
    (claim,) = crossdiff.verify("example-4-1", simulate=False).claims
    assert (claim.computed, claim.computed / 1.25) == pytest.approx((4.491981, 3.593585), rel=1e-6)


def test_every_shipped_case_loads_cleanly():
    assert not [name for name in shipped_cases() if crossdiff.load_case(name).warnings]

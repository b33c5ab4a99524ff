"""Claims, the classification of runs, sweeps and reports."""

import csv
import html.parser
import re
import signal
import subprocess
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crossdiff
from crossdiff.case.shipped import shipped_cases
from crossdiff.report.claims import compare
from helpers import ENVIRONMENT, ROOT, cli, cli_json, command, refusal
from models import BRUSSELATOR, XU_FU, changed, interval

PAPERS = ["farshid-jalilian-2022", "li-wang-2023", "ma-meng-2022", "wang-ma-2024", "xu-fu-2019"]
RUNNABLE = XU_FU | {"initial": {"u": "u_eq + 0.01*cos(2*x)", "v": "v_eq"}, "time": {"end": 500}}
TURING = {"where": "Fig. 1", "behaviour": "turing", "expect": "confirmed"}
THRESHOLD = {
    "where": "Example 2",
    "of": "mode",
    "parameter": "d2",
    "range": [0.1, 0.4],
    "value": "d2",
    "printed": "0.31",
    "expect": "confirmed",
}


def verdicts(path, **options):
    return [claim.verdict for claim in crossdiff.verify(path, **options).claims]


@pytest.mark.parametrize("paper", PAPERS)
def test_every_analytic_claim_has_its_recorded_verdict(paper):
    claims = crossdiff.verify(paper, simulate=False).claims
    assert claims and all(claim.verdict == claim.expected for claim in claims)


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
    assert cli_json("verify", "--out", "out", ranks=2)["as_recorded"]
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


def test_a_changed_parameter_flips_the_verdict(case_file):
    path = case_file(RUNNABLE, claims=[TURING])
    assert verdicts(path) == ["confirmed"]
    (claim,) = cli_json("verify", path, "--set", "d2=0.2", status=1)["claims"]
    assert (claim["verdict"], claim["as_recorded"]) == ("refuted", False)


def test_a_changed_printed_value_flips_the_verdict_and_the_record_does_not(case_file):
    claims = [
        THRESHOLD,
        THRESHOLD | {"printed": "0.32"},
        THRESHOLD | {"printed": "0.310"},
        THRESHOLD | {"expect": "refuted"},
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


def test_the_ranks_share_a_folder_of_cases(case_file, tmp_path):
    for printed in ("0.31", "0.4", "0.3067"):
        case_file(XU_FU, claims=[THRESHOLD | {"printed": printed}])
    found = cli_json("verify", tmp_path, "--out", "out", ranks=2, status=1)["claims"]
    assert [claim["verdict"] for claim in found] == ["confirmed", "refuted", "confirmed"]
    assert (tmp_path / "out/claims.md").read_text().count("**refuted**") == 1


def test_the_ranks_end_when_only_one_has_needed_spectra(case_file, tmp_path):
    case_file(XU_FU, claims=[THRESHOLD])
    branch = {"of": "branch", "mode": "2", "range": [0.28, 0.33], "value": "highest"}
    case_file(XU_FU, claims=[THRESHOLD | branch | {"relation": ">", "printed": "0.32"}])
    found = cli_json("verify", tmp_path, "--set", "d2=0.29", ranks=2, timeout=90)["claims"]
    assert [claim["verdict"] for claim in found] == ["confirmed"] * 2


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
        crossdiff.verify(case_file(XU_FU, claims=[THRESHOLD, THRESHOLD | change]))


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


WAVE = {"u": "laplace(u) + 1 - u + sin(t)*cos(x)"}


@pytest.mark.parametrize(
    ("tables", "kind"),
    [
        (changed(RUNNABLE, d2=0.2), "uniform steady"),
        (RUNNABLE, "stationary pattern"),
        (RUNNABLE | {"time": {"end": 20}}, "not yet settled"),
        (RUNNABLE | {"time": {"end": 0.003}}, "not yet settled"),
        (changed(RUNNABLE, q=0.7) | {"initial": {"u": 0.5, "v": 0.5}}, "extinct"),
        (
            changed(BRUSSELATOR, b=5.5, d2=1) | {"initial": {"u": "2 + 0.1*cos(x)", "v": 2}},
            "uniform oscillation",
        ),
        (changed(BRUSSELATOR, b=4.97, d2=1) | {"initial": {"u": 2.1, "v": 2.5}}, "not yet settled"),
        ({"equations": WAVE, "initial": {"u": 1}}, "spatio-temporal"),
    ],
)
def test_runs_are_classified_from_their_data(run, tables, kind):
    assert run({"domain": interval("pi"), "time": {"end": 90}} | tables).outcome.kind == kind


@pytest.mark.parametrize(
    ("field", "shape"),
    [
        ("cos(x)", "stripes"),
        ("cos(x) + 2*cos(x/2)*cos(0.866*y)", "spots"),
        ("-cos(x) - 2*cos(x/2)*cos(0.866*y)", "holes"),
    ],
)
def test_shapes_are_told_apart(run, field, shape):
    from crossdiff.results.shapes import pattern_shape

    result = run(
        equations={"u": "0"},
        domain={"shape": "rectangle", "size": ["8*pi", 21.77]},
        initial={"u": field},
        time={"end": 1},
    )
    assert pattern_shape(result)[0] == shape


GROWTH = {
    "equations": {"u": "laplace(u) + a*u^2 - u + b"},
    "parameters": {"a": 0, "b": 1},
    "domain": interval(1),
    "initial": {"u": 0},
    "time": {"end": 60},
}


def rows(folder):
    with open(f"{folder}/sweep.csv") as file:
        return list(csv.DictReader(file))


def test_a_grid_is_shared_compiles_nothing_and_outlasts_a_failing_point(case_file, tmp_path):
    path = case_file(GROWTH).rename("=1+1.toml")
    crossdiff.simulate(path)
    cli(
        "sweep",
        path,
        "--vary",
        "a=0,0.1,2",
        "--vary",
        "b=1:2:2",
        "--out",
        "out",
        ranks=2,
        env={"CC": "false"},
    )
    table = rows("out")
    assert [row["status"] for row in table] == ["completed"] * 4 + ["failed"] * 2
    assert [float(row["u_mean"]) for row in table[:4]] == pytest.approx(
        [1, 2, 5 - 15**0.5, 5 - 5**0.5], rel=1e-6
    )
    assert "blow-up" in table[-1]["message"] and table[0]["outcome"] == "uniform steady"
    assert {p.name for p in (tmp_path / "out/figures").iterdir()} == {"sweep.png", "phase-map.png"}
    crossdiff.sweep(crossdiff.load_case(path, {"initial.u": "1/a"}), {"a": [0]}, "bad", plots=False)
    assert rows("bad")[0]["message"].startswith("'=1+1.toml")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_resumes(case_file, tmp_path, number):
    path = case_file(GROWTH, sweep={"b": "1:2:21"})
    with subprocess.Popen(
        command("sweep", path, "--out", "out", "--no-plots"),
        env=ENVIRONMENT,
        stdout=subprocess.DEVNULL,
    ) as process:
        while not (tmp_path / "out/points/3.json").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(number)
    written = (tmp_path / "out/points/0.json").stat().st_mtime_ns
    assert not (tmp_path / "out/points/20.json").exists()
    with pytest.raises(crossdiff.InputError, match="cannot be resumed"):
        crossdiff.sweep(crossdiff.load_case(path, {"a": 0.1}), out="out", resume=True)
    assert crossdiff.sweep(path, out="out", resume=True, plots=False).status == "completed"
    assert [float(row["u_mean"]) for row in rows("out")] == pytest.approx(np.linspace(1, 2, 21))
    assert (tmp_path / "out/points/0.json").stat().st_mtime_ns == written


@pytest.mark.parametrize(
    ("vary", "message"),
    [("bb=1", "Did you mean 'b'"), ("b=1:2:1000000000", "LOW:HIGH:COUNT"), ("b", "write --vary")],
)
def test_a_faulty_sweep_is_refused(case_file, vary, message):
    assert message in refusal("sweep", case_file(GROWTH), "--vary", vary)


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_report_is_self_contained_and_keeps_text_as_text(case_file, ranks):
    hostile = "<script>alert(1)</script> {{ 7*7 }} $x^$"
    path = case_file(
        RUNNABLE,
        title=hostile,
        description=hostile,
        assumed=[hostile],
        claims=[TURING | {"where": hostile, "note": hostile}],
    )
    with open(cli_json("report", path.name, "--set", "d2=0.8", ranks=ranks)["file"]) as file:
        page = Page(file.read())
    assert "script" not in page.tags and page.text.count(hostile) == 6
    assert all(link.startswith("data:image/") for link in page.links)
    assert sum("svg" in link[:20] for link in page.links) == 2 and len(page.links) == 7
    for part in (
        "Turing-unstable",
        "confirmed",
        "predator death rate",
        "crossdiff run case0.toml --set d2=0.8",
    ):
        assert part in page.text

"""One self-contained HTML page for a case or a folder of cases."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crossdiff.api.for_claims import gathering_evidence
from crossdiff.case.case import Case
from crossdiff.case.loading import CaseLike, load_cases
from crossdiff.claims.checking import count_claims
from crossdiff.claims.verdicts import CheckedClaim
from crossdiff.display import Displayed
from crossdiff.figures.report.page import Section
from crossdiff.figures.report.section import case_section, setting_options, whole_page
from crossdiff.results.documents import store_page
from crossdiff.runtime.job_sharing import shared_map


@dataclass(frozen=True)
class Report(Displayed):
    file: Path
    cases: tuple[str, ...]
    claims: tuple[CheckedClaim, ...]


def write_report(
    target: CaseLike, out: str | os.PathLike[str], *, parameters: Mapping[str, Any] | None = None
) -> Report:
    """Analyse, simulate and verify a case or a folder of cases, and write report.html in `out`.

    `out` may also be the path of an .html file. Under MPI the ranks share the cases.
    """
    cases, settings = load_cases(target, parameters), setting_options(parameters)
    count_claims(cases)

    def work(case: Case) -> Section:
        with gathering_evidence() as evidence:
            return case_section(case, evidence, settings)

    sections = shared_map(work, cases)
    file = Path(out) if Path(out).suffix == ".html" else Path(out, "report.html")
    name = os.fspath(target) if isinstance(target, str | os.PathLike) else cases[0].label
    store_page(file, lambda: whole_page(cases, sections, [name, *settings]))
    return Report(
        file, tuple(s.label for s in sections), tuple(c for s in sections for c in s.claims)
    )

"""Checks the claims of case files."""

import os
from collections.abc import Mapping
from typing import Any

from crossdiff.api.for_claims import gathering_evidence
from crossdiff.case.case import Case
from crossdiff.case.loading import CaseLike, load_cases
from crossdiff.claims.checking import Verification, check_claims, count_claims
from crossdiff.claims.verdicts import PREFACE, CheckedClaim, claims_table
from crossdiff.errors import InputError
from crossdiff.results.documents import store_document
from crossdiff.runtime.job_sharing import shared_map


def verify(
    target: CaseLike | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    simulate: bool = True,
) -> Verification:
    """Compute the verdict on each claim of a case, a folder of cases, or all shipped cases.

    Without `simulate`, claims that need a run are skipped. With `out`, writes verify.json and
    the table claims.md there. Under MPI the ranks share the cases.
    """
    cases = load_cases(target, parameters)
    if not (total := count_claims(cases)):
        raise InputError(
            f"{getattr(target, 'name', target)} states no [[claims]], so there is nothing to verify."
        )

    def work(case: Case) -> list[CheckedClaim]:
        with gathering_evidence() as evidence:
            return check_claims(case, evidence, simulate)

    claims = tuple(claim for found in shared_map(work, cases) for claim in found)
    result = Verification(claims, total - len(claims), all(claim.as_recorded for claim in claims))
    return store_document(
        result, out, "verify.json", {}, {"claims.md": PREFACE + claims_table(claims)}
    )

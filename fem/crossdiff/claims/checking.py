"""Checks all claims of a case, and sets the verdicts against those that its file records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from crossdiff.case.case import Case, about
from crossdiff.case.claims import read_claims
from crossdiff.case.loading import load_case
from crossdiff.claims.evidence import Evidence
from crossdiff.claims.judging import judge
from crossdiff.claims.verdicts import CheckedClaim
from crossdiff.display import Displayed
from crossdiff.errors import InputError


@dataclass(frozen=True)
class Verification(Displayed):
    claims: tuple[CheckedClaim, ...]
    skipped: int
    """Claims that were left out because they need a run."""
    as_recorded: bool


def check_claims(case: Case, evidence: Evidence, simulate: bool = True) -> list[CheckedClaim]:
    checked = []
    for number, claim in enumerate(read_claims(case), 1):
        if claim.needs_run and not simulate:
            continue
        try:
            verdict, text, computed = judge(load_case(case, _flat(claim.set)), claim, evidence)
        except InputError as error:
            cause = str(error).removeprefix(case.path.name).lstrip(",: ")
            raise case.error(f"[claims {number}] {cause}") from None
        as_recorded = claim.expect in (None, verdict)
        checked.append(
            CheckedClaim(
                case.label,
                claim.where,
                claim.statement,
                verdict,
                claim.expect,
                as_recorded,
                text,
                computed,
                claim.set,
                claim.note,
            )
        )
    return checked


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads time.end = 9 as a table within `set`; only that one key is meant to change."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def count_claims(cases: Sequence[Case]) -> int:
    """Refuses a faulty claim before any is computed."""
    total = 0
    for case in cases:
        with about(case):
            total += len(read_claims(case))
    return total

"""Checks the claims of case files."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from crossdiff.case.case import Case
from crossdiff.case.claims import read_claims
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.shipped import find_cases
from crossdiff.errors import InputError
from crossdiff.launch import is_root
from crossdiff.report.claims import CheckedClaim, claims_table
from crossdiff.results.folder import write_text
from crossdiff.studies.context import about, save_json
from crossdiff.studies.evidence import Evidence
from crossdiff.studies.judging import judge
from crossdiff.studies.sharing import shared_map

_PREFACE = """# Claims and verdicts

`crossdiff verify` generates this table. A printed number is confirmed if the computed one rounds
or truncates to it. A behaviour or a trend is decided by analysis and by simulation, and is
undetermined unless both agree. Each case file lists what it assumes.

"""


@dataclass(frozen=True)
class Verification:
    claims: tuple[CheckedClaim, ...]
    skipped: int
    """Claims that were left out because they need a run."""
    as_recorded: bool


def load_cases(target: CaseLike | None, parameters: Mapping[str, Any] | None) -> list[Case]:
    sources = [target] if isinstance(target, Case) else find_cases(target)
    return [load_case(source, parameters) for source in sources]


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
    cases, total = load_cases(target, parameters), 0
    for case in cases:
        with about(case):
            total += len(read_claims(case))
    if not total:
        raise InputError(
            f"{getattr(target, 'name', target)} states no [[claims]], so there is nothing to verify."
        )

    def work(case: Case) -> list[CheckedClaim]:
        with tempfile.TemporaryDirectory() as folder:
            return check_claims(case, Evidence(Path(folder)), simulate)

    claims = tuple(claim for found in shared_map(work, cases) for claim in found)
    result = Verification(claims, total - len(claims), all(claim.as_recorded for claim in claims))
    if out is not None and is_root():
        save_json(Path(out, "verify.json"), result)
        write_text(Path(out, "claims.md"), _PREFACE + claims_table(claims))
    return result

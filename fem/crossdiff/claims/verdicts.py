"""Verdicts: how a computed number meets a printed one, and the table of all claims."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import groupby

from crossdiff.case.claims import Verdict

_LITERAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# The relative accuracy of computed values, and so the width of a printed formula.
ACCURACY = 1e-7
PREFACE = """# Claims and verdicts

`crossdiff verify` generates this table. A printed number is confirmed if the computed one rounds
or truncates to it. A behaviour or a trend is decided by analysis and by simulation, and is
undetermined unless both agree. Each case file lists what it assumes.

"""


@dataclass(frozen=True)
class CheckedClaim:
    """`as_recorded` is true if the file expects this verdict, or expects none."""

    case: str
    where: str
    statement: str
    verdict: Verdict
    expected: Verdict | None
    as_recorded: bool
    evidence: str
    computed: float | None
    settings: Mapping[str, object]
    note: str


def printed_interval(text: str, value: float) -> tuple[float, float]:
    """The numbers that print as `text` when rounded or cut off. A formula stands for its value."""
    if not _LITERAL.fullmatch(text):
        return value, value
    unit = 10.0 ** int(Decimal(text).as_tuple().exponent)
    outward, inward = unit if value else unit / 2, unit / 2
    return (value - outward, value + inward) if value < 0 else (value - inward, value + outward)


def compare(
    computed: float, error: float, relation: str, printed: str, value: float, round_off: float = 0.0
) -> Verdict:
    """`error` is the uncertainty of `computed`; within it of a limit, nothing is decided.

    `round_off` is the part of it that remains where `computed` should be zero.
    """
    if relation != "=":
        if abs(computed - value) <= error:
            return "undetermined"
        return "confirmed" if (computed > value) == (relation == ">") else "refuted"
    low, high = printed_interval(printed, value)
    if high - low <= 2 * error:  # printed to more digits than were computed
        if abs(computed - value) > error + high - low:
            return "refuted"
        return "confirmed" if error <= 10 * (ACCURACY * abs(value) + round_off) else "undetermined"
    if (
        error > 10 * ACCURACY * abs(computed)
        and min(abs(computed - low), abs(computed - high)) < error
    ):
        return "undetermined"
    # The far end belongs to the next printed number: 1.25 does not print as 1.24.
    lower, upper = low + (error if value < 0 else -error), high - (error if value > 0 else -error)
    return "confirmed" if lower <= computed <= upper else "refuted"


def _cell(text: str) -> str:
    return re.sub(r"([\\|*_`<>\[\]&])", r"\\\1", " ".join(text.split()))


def claims_table(claims: Sequence[CheckedClaim]) -> str:
    """One Markdown table; the folder's name is given where it changes."""
    lines = ["| Case | Place | Claim | Verdict | Evidence |", "|---|---|---|---|---|"]
    for folder, group in groupby(claims, lambda claim: claim.case.rpartition("/")[0]):
        lines += [f"| **{_cell(folder)}** | | | | |"] if folder else []
        for claim in group:
            verdict = claim.verdict if claim.verdict == "confirmed" else f"**{claim.verdict}**"
            cells = map(_cell, (claim.case.rpartition("/")[2], claim.where, claim.statement))
            lines.append(
                f"| {' | '.join(cells)} | {verdict} | {_cell(f'{claim.evidence} {claim.note}')} |"
            )
    return "\n".join(lines) + "\n"

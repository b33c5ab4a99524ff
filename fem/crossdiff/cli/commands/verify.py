"""`crossdiff verify`."""

import itertools
import textwrap
from collections import Counter
from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit


@click.command("verify")
@click.argument("target", required=False)
@options.set_option
@options.out_option
@click.option("--analytic", is_flag=True, help="Skip the claims that need a simulation.")
@options.json_option
def command(target: str | None, settings: tuple[str, ...], out: Path | None, analytic: bool) -> int:
    """Check the claims of a case, a folder of cases, or all shipped cases.

    Exits 1 if a verdict differs from the one that the file expects.
    """
    from crossdiff.api.verify import verify

    result = verify(target, out, parameters=options.overrides(settings), simulate=not analytic)
    lines = []
    for case, claims in itertools.groupby(result.claims, lambda claim: claim.case):
        lines.append(case)
        for claim in claims:
            mismatch = (
                "" if claim.as_recorded else f"  [MISMATCH: the file expects {claim.expected}]"
            )
            lines.append(f"  {claim.verdict:13}{claim.where}: {claim.statement}{mismatch}")
            lines += [
                " " * 15 + line for line in textwrap.wrap(f"{claim.evidence} {claim.note}", 100)
            ]
    counts = Counter(claim.verdict for claim in result.claims)
    tally = [f"{counts[verdict]} {verdict}" for verdict in ("confirmed", "refuted", "undetermined")]
    tally += [f"{result.skipped} skipped"] * bool(result.skipped)
    differing = sum(not claim.as_recorded for claim in result.claims)
    lines.append(f"\n{', '.join(tally)}; {differing or 'none'} differ(s) from the record.")
    emit(result, "\n".join(lines))
    return 0 if result.as_recorded else 1

"""`crossdiff doctor`."""

import click

from crossdiff.cli.options import json_option
from crossdiff.cli.output import emit
from crossdiff.runtime.launcher import is_root


@click.command("doctor")
@json_option
def command() -> int:
    """Check the software stack, and say how to mend it. Exits 2 if a check fails."""
    from crossdiff.api.doctor import doctor

    if not is_root():
        return 0
    diagnosis = doctor()
    lines = [
        f"{check.status:8}{check.name}: {check.found}"
        + (check.remedy and f"\n{'':8}{check.remedy}")
        for check in diagnosis.checks
    ]
    emit(diagnosis, "\n".join(lines))
    return 0 if diagnosis.ok else 2

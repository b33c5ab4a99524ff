"""`crossdiff report`."""

from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit


@click.command("report")
@options.case_options
def command(case: str, settings: tuple[str, ...], out: Path | None) -> None:
    """Write one self-contained HTML page for a case, or for a folder such as a paper's."""
    from crossdiff.api.write_report import write_report

    folder = out or Path("runs", f"{Path(case).absolute().name.removesuffix('.toml')}-report")
    result = write_report(case, folder, parameters=options.overrides(settings))
    emit(result, f"Wrote {result.file}")

"""`crossdiff new`."""

from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit
from crossdiff.runtime.launcher import is_root


@click.command("new")
@click.argument("file", default="case.toml", type=click.Path(path_type=Path))
@click.option("--model", help="The catalogue model to start from (default: schnakenberg).")
@options.out_option
@options.overwrite_option
@options.json_option
def command(file: Path, model: str | None, out: Path | None, overwrite: bool) -> None:
    """Write a commented case that runs as it is.

    A FILE named after a catalogue model, such as brusselator, starts from that model.
    """
    from crossdiff.api.new_case import new_case

    if is_root():
        path = new_case(out / file if out else file, model, overwrite=overwrite)
        emit({"file": path}, f"Wrote {path}. Next: crossdiff analyze {path}; crossdiff run {path}")

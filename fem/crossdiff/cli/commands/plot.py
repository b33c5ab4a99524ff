"""`crossdiff plot`."""

from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit
from crossdiff.errors import InputError


@click.command("plot")
@click.argument("run")
@options.out_option
@click.option(
    "--time", "times", type=float, multiple=True, help="A saved time to show. Repeatable."
)
@click.option("--animate", is_flag=True, help="Also write animation.gif.")
@click.option("--format", "file_format", default="png", help="png (the default), pdf or svg.")
@options.json_option
def command(
    run: str, out: Path | None, times: tuple[float, ...], animate: bool, file_format: str
) -> None:
    """Draw the figures of a stored run.

    RUN is a run folder, or a case that has been run into its default folder.
    """
    from crossdiff.api.plot import plot

    folder = Path(run)
    if not folder.is_dir() and folder.suffix not in (".pvd", ".json"):
        folder = options.default_folder(options.load(run, ()))
        if not folder.is_dir():
            raise InputError(f"{run} has not been run into {folder}. Give the folder of its run.")
    drawn = plot(folder, out, times=times, animate=animate, file_format=file_format)
    emit(drawn, "\n".join(map(str, drawn.files)), drawn.warnings)

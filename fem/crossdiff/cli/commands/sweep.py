"""`crossdiff sweep`."""

from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit, number, table
from crossdiff.errors import InputError

_LISTED_POINTS = 40


@click.command("sweep")
@options.case_options
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME=VALUES",
    help="NAME=1,2,5 or NAME=LOW:HIGH:COUNT; repeat it for a grid. The default is the case's [sweep].",
)
@click.option("--resume", is_flag=True, help="Go on with an interrupted sweep.")
@options.overwrite_option
@options.plots_option
@click.option("--point-plots", is_flag=True, help="Draw each point's own figures too.")
def command(
    case: str, settings: tuple[str, ...], out: Path | None, vary: tuple[str, ...], **choices: bool
) -> int:
    """Run a case over a list or a grid of parameter values, shared among the ranks.

    Exits 3 only if every point fails.
    """
    values = {name.strip(): text for name, _, text in (entry.partition("=") for entry in vary)}
    if not all(values.values()) or len(values) < len(vary):
        raise InputError("write --vary NAME=1,2,5 or --vary NAME=LOW:HIGH:COUNT, once a parameter.")
    loaded = options.load(case, settings)
    from crossdiff.api.sweep import sweep

    result = sweep(loaded, values, out or options.default_folder(loaded, "sweep"), **choices)
    rows = (
        (
            *map(number, p.values.values()),
            p.outcome or p.status,
            *(number(p.mean.get(n), 5) for n in loaded.species),
        )
        for p in result.points[:_LISTED_POINTS]
    )
    lines = [
        f"{result.title}: {result.status}, {len(result.points)} point(s)",
        table((*result.grid, "outcome", *(f"mean {name}" for name in loaded.species)), rows),
        f"All points are in {result.folder / 'sweep.csv'}",
    ]
    if result.status == "interrupted":
        lines.append("To go on, repeat the command with --resume.")
    emit(result, "\n".join(lines), result.warnings)
    if result.status == "interrupted":
        return 130
    return 3 if all(point.status == "failed" for point in result.points) else 0

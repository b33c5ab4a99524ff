"""`crossdiff steady`."""

import re
from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit, error_text, number, table
from crossdiff.cli.spectra import VERDICTS, eigenvalues_text
from crossdiff.errors import InputError


@click.command("steady")
@options.case_options
@options.start_option
@click.option("--mode", metavar="I[,J[,K]]", help="Start from this mode; on a mesh, its number.")
@click.option(
    "--amplitude", type=float, help="The mode's size, as a signed share of the equilibrium."
)
@click.option(
    "--deflate",
    type=int,
    is_flag=False,
    flag_value=12,
    default=0,
    metavar="[N]",
    help="Collect up to N (12) distinct solutions; densities are positive.",
)
@click.option("--eigenvalues", type=int, default=6, metavar="N", help="How many to list (6).")
@options.overwrite_option
@options.plots_option
def command(
    case: str,
    settings: tuple[str, ...],
    out: Path | None,
    start: str | None,
    mode: str | None,
    amplitude: float | None,
    deflate: int,
    eigenvalues: int,
    overwrite: bool,
    plots: bool,
) -> None:
    """Solve for a steady state, stable or not, and its spectrum."""
    if mode is not None and (start or not re.fullmatch(r"\(?\d+([, ]+\d+)*\)?", mode)):
        raise InputError("--mode takes whole numbers, as in --mode 2,1, and excludes --from.")
    loaded = options.load(case, settings, start)
    from crossdiff.api.steady import steady

    result = steady(
        loaded,
        out or options.default_folder(loaded, "steady"),
        mode=None if mode is None else list(map(int, re.findall(r"\d+", mode))),
        amplitude=amplitude,
        deflate=deflate,
        eigenvalues=eigenvalues,
        overwrite=overwrite,
        plots=plots,
    )
    what = (
        "It landed on a uniform state"
        if result.uniform
        else f"It found a pattern, {result.pattern}"
    )
    accuracy = ""
    if result.error_estimate is not None:
        accuracy = f" {error_text(result.error_estimate)}."
    lines = [
        loaded.title,
        f"{what}: {VERDICTS[result.stable]}, with {result.unstable} unstable eigenvalue(s).",
        f"Residual {result.residual:.1e}, by {result.method}.{accuracy}",
        table(
            ("species", "min", "max"),
            ((n, number(x), number(result.maximum[n])) for n, x in result.minimum.items()),
        ),
        "Rightmost eigenvalues: "
        + eigenvalues_text(result.eigenvalues, result.eigenvalue_errors, result.neutral),
        f"ParaView: {result.folder / 'solution.pvd'}",
    ]
    if deflate:
        first, kind = loaded.species[0], "" if loaded.signed else "positive "
        rows = (
            (
                s.pattern,
                VERDICTS[s.stable],
                number(s.minimum[first]),
                number(s.maximum[first]),
                str(s.folder),
            )
            for s in result.solutions
        )
        lines += [f"\n{len(result.solutions)} distinct {kind}solution(s); there may be more."]
        lines += [table(("pattern", "stability", f"min {first}", f"max {first}", "folder"), rows)]
    emit(result, "\n".join(lines), result.warnings)

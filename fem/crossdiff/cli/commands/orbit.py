"""`crossdiff orbit`."""

from pathlib import Path

import click

from crossdiff.cli import options
from crossdiff.cli.output import emit, known_digits, number, table

_VERDICTS = {True: "stable", False: "unstable", None: "undecided"}


@click.command("orbit")
@options.case_options
@options.start_option
@click.option("--multipliers", type=int, default=6, metavar="N", help="How many to list (6).")
@options.overwrite_option
@options.plots_option
def command(
    case: str,
    settings: tuple[str, ...],
    out: Path | None,
    start: str | None,
    multipliers: int,
    overwrite: bool,
    plots: bool,
) -> None:
    """Solve for a periodic orbit, stable or not, and its multipliers."""
    loaded = options.load(case, settings, start)
    from crossdiff.api.periodic_orbit import periodic_orbit

    result = periodic_orbit(
        loaded,
        out or options.default_folder(loaded, "orbit"),
        multipliers=multipliers,
        overwrite=overwrite,
        plots=plots,
    )
    what = "a uniform orbit" if result.uniform else f"an oscillating pattern, {result.pattern},"
    values = zip(result.multipliers, result.multiplier_errors, result.neutral, strict=True)
    listed = (
        number(value, known_digits(value, error)) + (f" ({cause})" if cause else "")
        for value, error, cause in values
        if value.imag >= 0
    )
    lines = [
        loaded.title,
        f"It found {what if loaded.domain else 'an orbit'} of period {number(result.period)}: "
        f"{_VERDICTS[result.stable]}, with {result.unstable} multiplier(s) outside the unit circle.",
        f"From {result.method}, in {result.time_steps} steps. Relative error: about "
        f"{result.error_estimate:.0e}.",
        table(
            ("species", "min", "max"),
            ((n, number(x, 5), number(result.maximum[n], 5)) for n, x in result.minimum.items()),
        ),
        "Largest multipliers: " + ", ".join(listed),
        f"ParaView: {result.folder / 'solution.pvd'}",
    ]
    emit(result, "\n".join(lines), result.warnings)

"""`crossdiff continue`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from crossdiff.cli import options
from crossdiff.cli.balloon import map_balloon
from crossdiff.cli.output import emit, known_digits, number, table
from crossdiff.errors import InputError

if TYPE_CHECKING:
    from crossdiff import Diagram


@click.command("continue")
@options.case_options
@click.option(
    "--parameter",
    "names",
    multiple=True,
    required=True,
    metavar="P",
    help="The parameter; give a second one to follow the special points in the plane of the two.",
)
@click.option(
    "--range",
    "ranges",
    nargs=2,
    multiple=True,
    required=True,
    metavar="A B",
    help="The range of each parameter.",
)
@click.option("--orbits", is_flag=True, help="Also follow the orbits born at Hopf points.")
@click.option("--wave", is_flag=True, help="Follow a travelling wave, with its speed.")
@click.option(
    "--balloon", is_flag=True, help="Map the wavenumbers of the stable trains or stripes."
)
@click.option("--resume", is_flag=True, help="Go on with an interrupted diagram.")
@click.option("--depth", type=int, help="How many times to switch branches in a row (1).")
@click.option("--max-step", type=float, help="The longest step, as a relative change (0.06).")
@click.option("--max-steps", type=int, help="The most steps each way along a branch (300).")
@click.option("--max-branches", type=int, help="The most branches, and the most curves (40).")
@options.start_option
@options.overwrite_option
@options.plots_option
def command(
    case: str,
    settings: tuple[str, ...],
    out: Path | None,
    names: tuple[str, ...],
    ranges: tuple[tuple[str, str], ...],
    start: str | None,
    balloon: bool,
    **choices: Any,
) -> int:
    """Follow branches of steady states, from the case's own value of a parameter."""
    if len(names) != len(ranges) or len(names) > 2:
        raise InputError("give --parameter P --range A B once, or twice for a plane.")
    loaded = options.load(case, settings, start)
    if balloon:
        return map_balloon(loaded, names, ranges, out, **choices)
    from crossdiff.api.follow_branches import follow_branches

    given = {name: value for name, value in choices.items() if value is not None}
    folder = out or options.default_folder(loaded, "branches")
    second = (names[1], ranges[1]) if names[1:] else None
    result = follow_branches(loaded, names[0], ranges[0], folder, second=second, **given)
    parts = [
        f"{result.title}: {result.status}, {result.unknowns:,} unknowns",
        _branches_table(result),
        _points_table(result) if result.points else "There is no fold, branch or Hopf point.",
        *_plane_tables(result),
        f"The tables, the diagram and each branch's solutions are in {result.folder}",
    ]
    if result.status == "interrupted":
        parts.append("To go on, repeat the command with --resume.")
    emit(result, "\n\n".join(parts), result.warnings)
    return 130 if result.status == "interrupted" else 0


def _branches_table(result: "Diagram") -> str:
    rows = (
        (
            str(b.number),
            number(b.parent),
            b.pattern if b.kind == "steady" else f"{b.kind}: {b.pattern}",
            f"{sum(bool(p.stable) for p in b.points)} of {len(b.points)}",
            "; ".join(b.ends),
        )
        for b in result.branches
    )
    return table(("branch", "from", "pattern", "stable points", "ends"), rows)


def _points_table(result: "Diagram") -> str:
    more = [
        key
        for key in ("period", "speed", "l1")
        if any(getattr(p, key) is not None for p in result.points)
    ]
    rows = (
        (
            p.kind,
            *_located(p.value, p.error),
            str(p.branch),
            str(p.point),
            str(p.multiplicity),
            number(p.frequency),
            *(number(getattr(p, key), 5) for key in more),
        )
        for p in result.points
        if p.curve is None
    )
    header = ("kind", result.parameter, "error", "branch", "point", "multiplicity", "frequency")
    return table((*header, *more), rows)


def _plane_tables(result: "Diagram") -> list[str]:
    if not (result.curves and (second := result.second_parameter)):
        return []
    curves = (
        (
            str(c.number),
            c.kind,
            str(c.branch),
            c.pattern,
            c.mode,
            str(len(c.points)),
            "; ".join(c.ends),
        )
        for c in result.curves
    )
    points = [
        (
            p.kind,
            *_located(p.value, p.error),
            *_located(p.second_value, p.second_error or 0),
            str(p.curve),
            str(p.point),
        )
        for p in result.points
        if p.second_value is not None
    ]
    header = ("kind", result.parameter, "error", second, "error", "curve", "point")
    return [
        table(
            ("curve", "kind", "from branch", "pattern", "critical mode", "points", "ends"), curves
        ),
        table(header, points) if points else "There is no cusp or Bogdanov-Takens point.",
    ]


def _located(value: float, error: float) -> tuple[str, str]:
    return number(value, known_digits(value, error, 8)), number(error, 1)

"""`crossdiff continue --balloon`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from crossdiff.cli import options
from crossdiff.cli.output import emit, number, table
from crossdiff.errors import InputError

if TYPE_CHECKING:
    from crossdiff.case.case import Case


def map_balloon(
    case: "Case",
    names: tuple[str, ...],
    ranges: tuple[tuple[str, str], ...],
    out: Path | None,
    *,
    overwrite: bool,
    plots: bool,
    wave: bool,
    **others: Any,
) -> int:
    """`wave` is implied."""
    given = [name for name, value in others.items() if value is not None and value is not False]
    if given or names[1:]:
        option = f"--{given[0].replace('_', '-')}" if given else "a second --parameter"
        raise InputError(f"--balloon excludes {option}.")
    from crossdiff.api.busse_balloon import busse_balloon

    folder = out or options.default_folder(case, "balloon")
    result = busse_balloon(case, names[0], ranges[0], folder, overwrite=overwrite, plots=plots)
    rows = (
        (
            number(row.value, 5),
            " to ".join(number(k, 4) for k in row.exists),
            ", ".join(" to ".join(number(k, 4) for k in band) for band in row.stable) or "none",
            ", ".join(
                f"{edge.kind} {number(edge.wavenumber, 4)}"
                for edge in result.edges
                if edge.value == row.value and edge.kind != "existence"
            ),
        )
        for row in result.rows
    )
    parts = [
        f"{result.title}: {result.status}",
        table((result.parameter, "wavenumbers of trains", "stable on the line", "edges"), rows),
        f"The tables and the figure are in {result.folder}",
    ]
    emit(result, "\n\n".join(parts), result.warnings)
    return 130 if result.status == "interrupted" else 0

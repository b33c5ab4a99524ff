"""The argument and options that commands share. Heavy imports wait until a command runs."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from crossdiff.cli.output import reserve_stdout_for_json
from crossdiff.errors import InputError

if TYPE_CHECKING:
    from crossdiff.case.case import Case


def _on_json(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        reserve_stdout_for_json()


json_option = click.option(
    "--json",
    is_flag=True,
    expose_value=False,
    is_eager=True,
    callback=_on_json,
    help="Print one JSON document on standard output, and the rest on standard error.",
)
set_option = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=VALUE",
    help="Override a parameter, or a dotted key such as domain.cells=[64,64]. Repeatable.",
)
out_option = click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="The folder to write to."
)
overwrite_option = click.option(
    "--overwrite", "--force", is_flag=True, help="Replace the results already in the folder."
)
start_option = click.option(
    "--from",
    "start",
    metavar="RUN[@TIME]",
    help="Start from a stored run, steady state or branch: its last frame, or the one at TIME.",
)
plots_option = click.option(
    "--plots/--no-plots", default=True, help="Draw the figures (the default), or skip them."
)


def case_options[F: Callable[..., Any]](function: F) -> F:
    """Adds CASE, --set, --out and --json; the function takes `case`, `settings` and `out`."""
    return click.argument("case")(set_option(out_option(json_option(function))))


def overrides(settings: Iterable[str]) -> dict[str, Any]:
    from crossdiff.case.loading import parse_setting
    from crossdiff.model.names import plain, spelled_out

    parsed: dict[str, Any] = {}
    earlier: dict[str, tuple[str, Any]] = {}
    for setting in settings:
        key, value = parse_setting(setting)
        place = spelled_out(plain(key)).removeprefix("parameters.")
        for other, (text, old) in earlier.items():
            # A whole table replaces the entries that were set in it before.
            inside = isinstance(value, dict) and (
                other.startswith(f"{place}.") or (place == "parameters" and "." not in other)
            )
            if inside or (other == place and old != value):
                raise InputError(f"--set {setting} would undo --set {text}. Give one of them.")
        parsed[key], earlier[place] = value, (setting, value)
    return parsed


def load(case: str, settings: Iterable[str], start: str | None = None) -> "Case":
    from crossdiff.case.loading import load_case

    if start is None:
        return load_case(case, overrides(settings))
    from crossdiff.results.reading import starting_settings

    folder, _, time = (
        start.rpartition("@") if "@" in start and not Path(start).exists() else (start, "", "")
    )
    moment = click.FLOAT(time) if time else None
    return load_case(case, starting_settings(folder, moment) | overrides(settings))


def default_folder(case: "Case", suffix: str = "") -> Path:
    """runs/NAME, or runs/NAME-SUFFIX. A shipped case's NAME starts with its paper."""
    parts = (case.path.parent.name if case.is_shipped else "", case.name, suffix)
    return Path("runs", "-".join(filter(None, parts)))

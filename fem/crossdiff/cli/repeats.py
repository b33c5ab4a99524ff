"""Refuses an option that is given twice with different values: click would keep only the last."""

import click

from crossdiff.cli.output import reserve_stdout_for_json
from crossdiff.errors import InputError


def refuse_repeats(command: click.Command, arguments: list[str]) -> None:
    options = [option for option in command.params if isinstance(option, click.Option)]
    twins = [twin for number, option in enumerate(options) for twin in _twins(option, number)]
    probe = click.Command(None, params=list(twins), add_help_option=False)
    found = probe.make_context(
        None, list(arguments), resilient_parsing=True, ignore_unknown_options=True
    ).params
    for number, option in enumerate(options):
        given, name = found.get(f"given{number}"), option.opts[0]
        if option.is_flag and given and found.get(f"negated{number}"):
            problem = f"{name} and {option.secondary_opts[0]} contradict each other."
        elif not (option.is_flag or option.multiple) and len(set(given or ())) > 1:
            problem = f"{name} is given {len(given or ())} times, and `{command.name}` takes one."
        else:
            continue
        if "--json" in arguments:
            reserve_stdout_for_json()
        raise InputError(problem)


def _twins(option: click.Option, number: int) -> list[click.Option]:
    """Options that are spelled like `option`, keep every occurrence, and do nothing else."""
    if option.is_flag:
        sides = {f"given{number}": option.opts, f"negated{number}": option.secondary_opts}
        return [click.Option([*opts, name], count=True) for name, opts in sides.items() if opts]
    bare = option.to_info_dict()["flag_value"]
    optional = {} if bare in (None, False) else {"is_flag": False, "flag_value": str(bare)}
    spellings = [*option.opts, f"given{number}"]
    return [click.Option(spellings, multiple=True, nargs=option.nargs, type=str, **optional)]  # type: ignore[arg-type]

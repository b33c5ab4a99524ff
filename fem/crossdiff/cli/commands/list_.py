"""`crossdiff list`."""

import click

from crossdiff.cli.options import json_option
from crossdiff.cli.output import emit, table


@click.command("list")
@click.argument("model", required=False)
@json_option
def command(model: str | None) -> None:
    """Show the catalogue's models and the shipped cases, or one MODEL in full."""
    from crossdiff.api.list_shipped import list_shipped
    from crossdiff.model.catalogue import catalogue_model

    if model is not None:
        entry = catalogue_model(model)
        equations = "\n".join(f"d{name}/dt = {text}" for name, text in entry.equations.items())
        equations += "".join(f"\n{name} = {text}" for name, text in entry.kernels.items())
        meanings = table(("parameter", "meaning"), entry.parameters.items())
        emit(entry, f"{entry.title}\n{entry.source}\n\n{equations}\n\n{meanings}")
        return
    shipped = list_shipped()
    models = table(("model", "what it is"), ((m.name, m.title) for m in shipped.models))
    cases = table(("case", "what it shows"), ((c.name, c.title) for c in shipped.cases))
    emit(shipped, f"{models}\n\n{cases}")

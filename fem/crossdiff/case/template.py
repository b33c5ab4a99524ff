"""The commented case that a newcomer starts from."""

import json
from collections.abc import Mapping
from typing import Any

from crossdiff.model.catalogue import CatalogueModel

_TEMPLATE = """\
# Run this file with `crossdiff run FILE`, and analyse it with `crossdiff analyze FILE`.
title = "{title}"
source = "{source}"

# One line a species: its rate of change, with laplace(), div(), grad(), dx() and the like.
[equations]
{equations}
{kernels}
# Numbers, or expressions of other parameters in quotes.
[parameters]
{parameters}

# Leave this table out to run the kinetics as an ODE.
[domain]
{domain}
# The shapes are interval, rectangle and box; disk and sphere, with radius = ...; or mesh = "file".
# cells = 32   # the default resolves the shortest unstable wave
# degree = 2   # 1 to 4

# Boundaries have zero flux wherever nothing is said.
# [boundary.left]
# {first} = {{ value = 1 }}   # or {{ flux = "-0.1*{first}" }}, or {{ gradient = 0 }}
{equilibrium}
# Expressions of the place. {first}_eq is the equilibrium, and noise() lies between -1 and 1.
[initial]
{initial}

[time]
end = {end}
every = {every:g}  # or save = [1, 10, 100]
# tolerance = 1e-4
"""
_KERNELS = """
# Functions of the distance, used as they are written.
[kernels]
{}
"""
_EQUILIBRIUM = """
# Of several equilibria, the one near this state is meant.
[equilibrium]
{}
"""


def _lines(table: Mapping[str, Any]) -> str:
    """For these values, JSON is TOML."""
    return "\n".join(f"{key} = {json.dumps(value)}" for key, value in table.items())


def example_text(entry: CatalogueModel) -> str:
    example = entry.example
    initial = example.get("initial") or {s: f"{s}_eq*(1 + 0.01*noise())" for s in entry.equations}
    values = {name: f"{name} = {example['parameters'][name]}" for name in entry.parameters}
    width = max(map(len, values.values()))
    return _TEMPLATE.format(
        title=entry.title,
        source=entry.source,
        equations=_lines(entry.equations),
        parameters="\n".join(
            f"{values[n]:{width}}  # {text}" for n, text in entry.parameters.items()
        ),
        domain=_lines(
            example.get("domain") or {"shape": "rectangle", "size": [example["size"]] * 2}
        ),
        kernels=_KERNELS.format(_lines(entry.kernels)) if entry.kernels else "",
        first=next(iter(entry.equations)),
        equilibrium=_EQUILIBRIUM.format(_lines(example["equilibrium"]))
        if "equilibrium" in example
        else "",
        initial=_lines(initial),
        end=example["end"],
        every=example["end"] / example.get("frames", 10),
    )

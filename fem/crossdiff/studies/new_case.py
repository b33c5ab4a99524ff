"""Writes a commented case to start from."""

import os
from pathlib import Path

from crossdiff.errors import InputError
from crossdiff.model.catalogue import catalogue_model, model_names

_TEMPLATE = """\
# Run this file with `crossdiff run FILE`, and analyse it with `crossdiff analyze FILE`.
title = "{title}"
source = "{source}"

# One line a species: its rate of change. Transport is laplace(...) or div(...*grad(...)).
[equations]
{equations}

# Numbers, or expressions of other parameters in quotes.
[parameters]
{parameters}

# Leave this table out to run the kinetics as an ODE.
[domain]
shape = "rectangle"  # or interval, box; disk, sphere with radius = ...; or mesh = "file"
size = [{size}, {size}]
# cells = [32, 32]   # the default resolves the shortest unstable wave
# degree = 2         # 1 to 4

# Boundaries have zero flux wherever nothing is said.
# [boundary.left]
# u = {{ value = 1 }}
# v = {{ flux = "-0.1*v" }}

# Expressions of x and y. u_eq is the positive equilibrium, and noise() lies between -1 and 1.
[initial]
{initial}

[time]
end = {end}
every = {every:g}  # or save = [1, 10, 100]
# tolerance = 1e-4
"""


def new_case(
    path: str | os.PathLike[str], model: str | None = None, *, overwrite: bool = False
) -> Path:
    """Write a case of a catalogue model, with its equations spelled out, and return its path."""
    file = Path(path)
    if file.is_dir():
        file /= "case.toml"
    file = file if file.suffix.lower() == ".toml" else file.with_name(f"{file.name}.toml")
    entry = catalogue_model(model or (file.stem if file.stem in model_names() else "schnakenberg"))
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Choose another name, or pass --overwrite.")
    example = entry.example
    initial = example.get("initial") or {s: f"{s}_eq*(1 + 0.01*noise())" for s in entry.equations}
    values = {name: f"{name} = {example['parameters'][name]}" for name in entry.parameters}
    width = max(map(len, values.values()))
    text = _TEMPLATE.format(
        title=entry.title,
        source=entry.source,
        equations="\n".join(f'{name} = "{text}"' for name, text in entry.equations.items()),
        parameters="\n".join(
            f"{values[n]:{width}}  # {text}" for n, text in entry.parameters.items()
        ),
        size=example["size"],
        initial="\n".join(f'{name} = "{text}"' for name, text in initial.items()),
        end=example["end"],
        every=example["end"] / 10,
    )
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text, "utf-8")
    return file

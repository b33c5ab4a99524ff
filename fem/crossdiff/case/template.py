"""The commented case that a newcomer starts from."""

from crossdiff.model.catalogue import CatalogueModel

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


def example_text(entry: CatalogueModel) -> str:
    example = entry.example
    initial = example.get("initial") or {s: f"{s}_eq*(1 + 0.01*noise())" for s in entry.equations}
    values = {name: f"{name} = {example['parameters'][name]}" for name in entry.parameters}
    width = max(map(len, values.values()))
    return _TEMPLATE.format(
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

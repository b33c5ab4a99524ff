"""The same case in other units of its species, of length and of time."""

import re
import tomllib
from dataclasses import dataclass

import numpy as np

from crossdiff.model.catalogue import catalogue_model
from helpers import ROOT

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


def fault(name):
    """The tables of a case in tests/data/faults."""
    return tomllib.loads((ROOT / f"tests/data/faults/{name}.toml").read_text("utf-8"))


def equations_of(tables):
    return dict(tables.get("equations") or catalogue_model(tables["model"]).equations)


@dataclass(frozen=True)
class Units:
    """What was 1 is now `species[name]`, `length`, `time`, or `parameters[name]` if it is there.

    So a density u becomes u * species["u"], a rate r becomes r / time, and k² becomes k² / length².
    """

    species: dict
    length: float
    time: float
    parameters: dict

    @classmethod
    def drawn(cls, tables, seed, parameters=(), decades=20):
        """Each within 10^±`decades`. With an odd seed, each is near one of these ends."""
        generator = np.random.default_rng(seed)

        def factor():
            power = generator.uniform(-decades, decades)
            if seed % 2:
                power = np.sign(power) * (decades - abs(power) / decades)
            return float(f"{10**power:.3g}")

        species = {name: factor() for name in equations_of(tables)}
        return cls(species, factor(), factor(), {name: factor() for name in parameters})

    def original(self, state):
        """Densities by species, back in the first units."""
        return {name: value / self.species[name] for name, value in state.items()}

    def values(self, parameter, values):
        """A range or a list of a parameter's values, in these units."""
        return [value * self.parameters.get(parameter, 1) for value in values]

    def rescaled(self, tables):
        """The tables of a case on a built-in shape, or without a domain. Claims are left as they are."""
        tables = {key: table for key, table in tables.items() if table is not None}
        factors = dict.fromkeys("xyz", self.length) | {"t": self.time}
        factors |= dict.fromkeys(tables.get("parameters", ()), 1) | self.parameters | self.species
        factors |= {f"{name}_eq": size for name, size in self.species.items()}
        # Each derivative in space brings a length; laplace has two.
        operators = {"laplace": self.length**2, "div": self.length, "grad": self.length}

        def times(factor, formula):
            if isinstance(formula, list):
                return [times(factor, entry) for entry in formula]
            if not isinstance(formula, str):
                return factor * formula
            inner = _NAME.sub(
                lambda m: f"({m[0]}/{factors[m[0]]!r})" if factors.get(m[0], 1) != 1 else m[0],
                formula,
            )
            return f"{factor!r}*({_with_factors(inner, operators)})"

        def each(table, scales):
            return {k: times(scales[k], v) if k in scales else v for k, v in table.items()}

        def condition(name, table):
            size = self.species[name]
            return each(table, {"value": size, "flux": size * self.length / self.time})

        def constants(table):
            return each(table, dict.fromkeys(table, 1) | self.parameters)

        assert "mesh" not in tables.get("domain", {}), "a mesh file keeps its units"
        rates = {name: size / self.time for name, size in self.species.items()}
        changes = {
            "parameters": constants,
            "equilibrium": lambda table: each(table, self.species),
            "domain": lambda table: each(table, dict.fromkeys(("size", "radius"), self.length)),
            "initial": lambda table: each(table, self.species | {"noise_length": self.length}),
            "time": lambda table: each(
                table, dict.fromkeys(("end", "every", "save", "max_step"), self.time)
            ),
            "boundary": lambda table: {
                side: {name: condition(name, given) for name, given in entries.items()}
                for side, entries in table.items()
            },
            "sweep": lambda table: each(table, self.parameters),
        }
        kept = {key: changes.get(key, lambda same: same)(table) for key, table in tables.items()}
        return kept | {"model": None, "equations": each(equations_of(tables), rates)}


def _with_factors(text, operators):
    """Each call `name(...)` of an operator as `(factor*name(...))`."""
    pieces, closing = [], []
    for token in re.findall(r"\w+\s*\(|\w+|.", text, re.DOTALL):
        if token.endswith("("):
            factor = operators.get(token[:-1].strip())
            closing.append("))" if factor else ")")
            pieces.append(f"({factor!r}*{token}" if factor else token)
        else:
            pieces.append(closing.pop() if token == ")" else token)
    return "".join(pieces)

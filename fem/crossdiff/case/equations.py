"""Reads the model of a case file: its equations, constraints and definitions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from crossdiff.case import schema
from crossdiff.case.case import Domain
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.case.tables import check_coordinates, coordinate_count
from crossdiff.errors import InputError, located, unknown
from crossdiff.model.catalogue import catalogue_model
from crossdiff.model.model import Model
from crossdiff.model.names import declared_name, find_name
from crossdiff.model.operators import Operators
from crossdiff.model.parser import Vocabulary
from crossdiff.model.reduction import build_model
from crossdiff.model.symbols import DISTANCE, numeric, scope, slopes_of, symbol
from crossdiff.model.vectors import FluxTerm

_KINDS = {
    "equations": "species",
    "constraints": "constraint's unknown",
    "parameters": "parameter",
    "definitions": "definition",
    "kernels": "kernel",
    "fields": "field",
}
_latest_model: dict[object, Model] = {}


@dataclass(frozen=True)
class Declarations:
    """The tables that declare names, each name in one of them."""

    equations: dict[str, str]
    constraints: dict[str, str]
    parameters: dict[str, str]
    definitions: dict[str, str]
    kernels: dict[str, str]
    fields: dict[str, str]

    @property
    def named(self) -> dict[str, str]:
        """A kernel is a definition that may use the distance."""
        return self.definitions | self.kernels


def read_declarations(file: schema.CaseFile) -> Declarations:
    if (file.model is None) == (file.equations is None):
        raise InputError('top level: give either [equations] or model = "name".')
    tables = {key: _declared(getattr(file, key) or {}, f"[{key}]") for key in _KINDS}
    if file.model is not None:
        with located("model"):
            entry = catalogue_model(file.model)
        tables["equations"] = dict(entry.equations)
        tables["kernels"] = dict(entry.kernels) | tables["kernels"]
        given = [
            name
            for key in ("parameters", "definitions", "kernels", "fields")
            for name in tables[key]
        ]
        for name, meaning in entry.parameters.items():
            if find_name(name, given) is None:
                spare = [p for p in tables["parameters"] if not find_name(p, entry.parameters)]
                hint = f" Note the {unknown('name', spare[0], entry.parameters)}" if spare else ""
                raise InputError(f"[parameters]: {name!r} ({meaning}) is missing.{hint}")
    taken: dict[str, str] = {}
    for key, table in tables.items():
        if both := [name for name in table if name in taken]:
            raise InputError(f"[{key}] {both[0]}: this name is already a {taken[both[0]]}.")
        taken |= dict.fromkeys(table, _KINDS[key])
    return Declarations(**tables)


def _declared(table: Mapping[str, Formula], place: str) -> dict[str, str]:
    declared: dict[str, str] = {}
    for spelling, formula in table.items():
        with located(place):
            if (name := declared_name(spelling)) in declared:
                raise InputError(f"{name!r} is given twice.")
        with located(f"{place} {name}"):
            declared[name] = as_text(formula)
    return declared


def read_model(declared: Declarations, parameters: Parameters, domain: Domain | None) -> Model:
    """Cases that differ only in numbers get the same object, with all that it has derived."""
    texts = declared.equations, declared.constraints, declared.named, parameters.named
    key = *(tuple(table.items()) for table in texts), tuple(parameters), coordinate_count(domain)
    if (model := _latest_model.get(key)) is None:
        model = _read_model(declared, parameters, domain)
        _latest_model.clear()
        _latest_model[key] = model
    return model


def _read_model(declared: Declarations, parameters: Parameters, domain: Domain | None) -> Model:
    def built(axes: int) -> Model:
        texts = declared.equations, tuple(parameters), declared.constraints
        return build_model(*texts, parameters.named, axes)

    _check_definitions(declared, parameters)
    axes = coordinate_count(domain)
    model = built(axes or 3)
    if domain is None and 0 < model.directions < 3:  # the space is the one that the text speaks of
        model = built(model.directions)
    for field, kinetics in enumerate(model.kinetics):
        others = (model.advection[field], *model.flux_parts(field)) if domain else ()
        with located(model.place(field)):
            for expression in (kinetics, *others):
                check_coordinates(expression, axes)
    held = [
        e
        for i in range(model.evolving, len(model.fields))
        for e in (model.source[i], *model.flux[i])
    ]
    for name in model.constraints:
        if not any(e.has(symbol(name), *slopes_of(symbol(name))) for e in held):
            raise InputError(
                f"[constraints] {name}: no constraint holds {name}, so none determines it. Write "
                f"the equation as 0 = ..., with {name} on its right side."
            )
    return model


def _check_definitions(declared: Declarations, parameters: Parameters) -> None:
    """So a fault is found in its own place, and also in a definition that nothing uses."""
    species = (*declared.equations, *declared.constraints)
    names = {f"{name}_eq": symbol(f"{name}_eq") for name in species} | scope(
        (*parameters, *species)
    )
    names.setdefault("distance", DISTANCE)
    for name, text in declared.named.items():
        operators = Operators(species, 3).by_name | {"noise": lambda: sympy.Dummy(real=True)}
        with located(f"[{'kernels' if name in declared.kernels else 'definitions'}] {name}"):
            Vocabulary(names, operators, parameters.named).value(text, is_condition=True)


def turned_constraints(model: Model, parameters: Parameters) -> list[int]:
    """Those that are written as 0 = c - laplace(c) - u, and not as a species' steady equation is."""
    found = []
    for field in range(model.evolving, len(model.species)):
        own = model.diffusion[field, field], -model.jacobian[field, field]
        free = sorted(own[0].free_symbols | own[1].free_symbols, key=str)
        values = (parameters[s.name] if s in model.parameter_symbols else 1.0 for s in free)
        spread, decay = np.nan_to_num(numeric(own, free)(*values))
        found += [field] * bool((spread or decay) < 0)
    return found


def with_signs_turned(model: Model, fields: list[int]) -> Model:
    if not fields:
        return model
    signs = [-1 if field in fields else 1 for field in range(len(model.fields))]
    return replace(
        model,
        kinetics=tuple(map(sympy.Mul, signs, model.kinetics)),
        advection=tuple(map(sympy.Mul, signs, model.advection)),
        flow=tuple(
            tuple(sign * g for g in rest) for sign, rest in zip(signs, model.flow, strict=True)
        ),
        transport=tuple(
            tuple(FluxTerm(sign * t.coefficient, t.potential) for t in terms)
            for sign, terms in zip(signs, model.transport, strict=True)
        ),
    )

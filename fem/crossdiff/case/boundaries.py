"""Reads the tables [boundary.NAME]."""

from collections.abc import Mapping
from dataclasses import replace

import sympy

from crossdiff.case import schema
from crossdiff.case.case import SIDES, Condition, Domain
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.case.tables import check_coordinates, coordinate_count, species_name
from crossdiff.errors import InputError, located
from crossdiff.model.model import Model
from crossdiff.model.symbols import Slope


def read_boundary(
    table: Mapping[str, Mapping[str, schema.ConditionTable]],
    model: Model,
    parameters: Parameters,
    domain: Domain,
) -> tuple[Condition, ...]:
    conditions = []
    for boundary in sorted(table, key=lambda name: name.casefold() != "all"):
        if domain.is_box:
            _check_side(boundary, domain)
        side = boundary.casefold() if domain.is_box else boundary
        for spelling, entry in table[boundary].items():
            with located(f"[boundary.{boundary}] {spelling}"):
                name = species_name(spelling, model.species)
                conditions.append(_condition(side, name, entry, model, parameters, domain))
    return _simplified(conditions, model)


def _check_side(boundary: str, domain: Domain) -> None:
    sides = [side for pair in SIDES[: len(domain.size)] for side in pair] + ["all"]
    if axes := [axis for axis in domain.periodic if boundary.casefold() in SIDES[axis]]:
        raise InputError(
            f"[boundary.{boundary}]: the domain is periodic in {'xyz'[axes[0]]}, so this "
            "side is no boundary."
        )
    if boundary.casefold() not in sides:
        raise InputError(
            f"[boundary.{boundary}]: unknown boundary {boundary!r}. "
            f"This {domain.shape} has: {', '.join(sides)}."
        )


def read_value(
    formula: Formula, model: Model, parameters: Parameters, domain: Domain, is_given: bool
) -> sympy.Expr:
    """One that `is_given` cannot depend on a species."""
    expression = parameters.in_space(*model.species).expression(as_text(formula))
    check_coordinates(expression, coordinate_count(domain))
    if is_given and expression.has(*model.state_symbols):
        raise InputError("a boundary value cannot depend on a species; a flux can.")
    return expression


def _condition(
    side: str,
    name: str,
    entry: schema.ConditionTable,
    model: Model,
    parameters: Parameters,
    domain: Domain,
) -> Condition:
    given = {
        kind: read_value(formula, model, parameters, domain, kind == "value")
        for kind, formula in entry
        if formula is not None
    }
    if given.keys() == {"value", "gradient"}:
        if model.order(model.species.index(name)) < 4:
            raise InputError(
                "only an equation of fourth order can have both a value and a gradient."
            )
        return Condition(side, name, "value", given["value"], given["gradient"])
    if len(given) != 1:
        raise InputError("give either a value or a flux or a gradient.")
    ((kind, expression),) = given.items()
    return Condition(side, name, kind, expression)  # type: ignore[arg-type]


def _simplified(conditions: list[Condition], model: Model) -> tuple[Condition, ...]:
    """Where nothing drifts, zero gradients are zero fluxes, whose modes are known."""
    has_drift = any(model.drift) or any(g.has(Slope) for rest in model.flow for g in rest)
    if has_drift or any(c.kind == "value" or c.expression != 0 for c in conditions):
        return tuple(conditions)
    return tuple(replace(condition, kind="flux") for condition in conditions)

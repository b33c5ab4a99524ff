"""Reads the tables [region.NAME], and writes those with a formula into the expressions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy

from crossdiff.case import schema
from crossdiff.case.boundaries import read_value
from crossdiff.case.case import Case, Condition, Domain
from crossdiff.case.parameters import Parameters, as_text
from crossdiff.case.tables import check_coordinates, coordinate_count
from crossdiff.case.validation import validate
from crossdiff.errors import InputError, located, unknown
from crossdiff.model.model import Model
from crossdiff.model.names import find_name
from crossdiff.model.symbols import TIME
from crossdiff.model.vectors import FluxTerm

# An expression may take this many different forms within the regions.
_MOST_PIECES = 200


@dataclass(frozen=True)
class Regions:
    """As the members of `Case`."""

    changes: dict[str, dict[str, sympy.Expr]] = field(default_factory=dict)
    shapes: dict[str, sympy.Expr] = field(default_factory=dict)
    held: list[Condition] = field(default_factory=list)


def read_regions(
    table: Mapping[str, Mapping[str, Any]],
    model: Model,
    parameters: Parameters,
    domain: Domain | None,
) -> Regions:
    found = Regions()
    for region, given in table.items():
        entries, place = dict(given), f"[region.{region}]"
        if domain is None:
            raise InputError(f"{place}: a case without a [domain] has no regions.")
        if "where" in entries and "where" not in (*parameters, *model.species):
            with located(f"{place} where"):
                found.shapes[region] = _shape(entries.pop("where"), parameters, domain)
        elif domain.mesh is None:
            raise InputError(
                f'{place}: say where it lies, as in where = "x < 1". Without that, regions are the '
                "named groups of cells of a mesh file."
            )
        found.changes[region] = {}
        for spelling, entry in entries.items():
            hold = (
                validate(schema.HoldTable, entry, ("region", region, spelling))
                if isinstance(entry, dict)
                else None
            )
            with located(f"{place} {spelling}"):
                if species := find_name(spelling, model.species):
                    if hold is None:
                        raise InputError(
                            f"to hold a species at a value, write {spelling} = {{ value = ... }}."
                        )
                    if region in found.shapes and (domain.growth or found.shapes[region].has(TIME)):
                        raise InputError(
                            "a species can be held only in a region that rests in its mesh."
                        )
                    value = read_value(hold.value, model, parameters, domain, True)
                    found.held.append(Condition(region, species, "value", value))
                elif hold:
                    raise InputError(unknown("species", spelling, model.species))
                else:
                    parameters.evaluate(entry)
                    found.changes[region][parameters.name(spelling)] = parameters.expression(entry)
    return found


def _shape(formula: Any, parameters: Parameters, domain: Domain) -> sympy.Expr:
    if not isinstance(formula, str):
        raise InputError('write a condition in quotes, such as "x^2 + y^2 < 1".')
    shape = parameters.in_space().expression(as_text(formula), is_condition=True)
    check_coordinates(shape, coordinate_count(domain))
    return shape


type _Piece = tuple[sympy.Expr, Callable[[sympy.Expr], sympy.Expr]]


def _pieces(case: Case, parts: Sequence[sympy.Expr]) -> list[_Piece]:
    """The places in which these expressions have one form, each with the change that gives it."""
    used = case.parameters.sources(s.name for part in parts for s in part.free_symbols)
    found: list[tuple[sympy.Expr, dict[str, sympy.Expr]]] = [(sympy.S.One, {})]
    for name, shape in reversed(list(case.shapes.items())):  # a later region has the first word
        own = {key: value for key, value in case.regions.get(name, {}).items() if key in used}
        found = [
            piece
            for weight, changes in found
            for piece in (
                [(weight * (1 - shape), changes), (weight * shape, own | changes)]
                if own.keys() - changes.keys()
                else [(weight, changes)]
            )
        ]
        if len(found) > _MOST_PIECES:
            raise InputError("[region]: too many regions change different parameters of one term.")

    def change(changes: Mapping[str, sympy.Expr]) -> Callable[[sympy.Expr], sympy.Expr]:
        substitution = case.parameters.overridden(changes)
        return lambda part: sympy.S(part.xreplace(substitution))

    return [(weight, change(changes)) for weight, changes in found]


def with_shapes_written_in(case: Case) -> Case:
    """Each term becomes a sum over the regions. It is linear in their shapes, so its integrals are exact."""
    if not case.shapes:
        return case

    def spread(expression: sympy.Expr) -> sympy.Expr:
        terms = sympy.Add.make_args(expression)
        return sympy.Add(
            *(w * change(term) for term in terms for w, change in _pieces(case, [term]))
        )

    transport = tuple(
        tuple(
            FluxTerm(weight * change(t.coefficient), change(t.potential))
            for t in terms
            for weight, change in _pieces(case, [t.coefficient, t.potential])
        )
        for terms in case.model.transport
    )
    model = replace(case.model.mapped(spread), transport=transport)
    used = {s.name for s in model.free_symbols}
    initial = case.initial
    return replace(
        case,
        model=replace(model, parameters=tuple(name for name in case.parameters if name in used)),
        boundary=tuple(
            c if c.kind == "value" else replace(c, expression=spread(c.expression))
            for c in case.boundary
        ),
        initial=initial and replace(initial, expressions=tuple(map(spread, initial.expressions))),
        noise=tuple(replace(term, amplitude=spread(term.amplitude)) for term in case.noise),
        regions={
            name: changes for name, changes in case.regions.items() if name not in case.shapes
        },
        shapes={
            c.boundary: case.shapes[c.boundary] for c in case.held if c.boundary in case.shapes
        },
    )

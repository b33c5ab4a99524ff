"""Reads the table [domain]."""

from dataclasses import replace
from pathlib import Path

from crossdiff.case import schema
from crossdiff.case.case import BOX_SHAPES, Domain
from crossdiff.case.parameters import Formula, Parameters
from crossdiff.case.tables import coordinate_count, data_path, positive, read_tolerance
from crossdiff.errors import InputError, located, unknown

# Below the first, round-off swamps the error estimate; above the second it means nothing.
_TOLERANCES = (1e-10, 0.1)


def read_domain(table: schema.DomainTable, parameters: Parameters, folder: Path) -> Domain:
    if (table.shape is None) == (table.mesh is None):
        raise InputError("[domain]: give either a shape or a mesh file.")
    extent = "size" if table.shape in BOX_SHAPES else "radius"
    for key in ("size", "radius", "cells"):
        if getattr(table, key) is not None and (table.mesh or key not in (extent, "cells")):
            kind = f"the shape {table.shape!r}, which takes {extent!r}" if table.shape else "a mesh"
            raise InputError(f"[domain] {key}: this does not apply to {kind}.")
    tolerance = read_tolerance(parameters, table.tolerance, "domain", _TOLERANCES)
    if table.shape is None:
        with located("[domain] mesh"):
            path = data_path(folder, table.mesh or "")
        if table.origin is not None:
            raise InputError("[domain] origin: a mesh file lies where its points say.")
        return Domain(
            "mesh",
            mesh=path,
            degree=table.degree,
            refine=table.refine,
            tolerance=tolerance,
            periodic=_periodic(table, 3),
        )
    if table.refine:
        raise InputError("[domain] refine: this applies to a mesh file. For a shape, give cells.")
    if getattr(table, extent) is None:
        raise InputError(f"[domain]: the shape {table.shape!r} needs the key {extent!r}.")

    axes = BOX_SHAPES.index(table.shape) + 1 if extent == "size" else 1
    lengths = table.size if extent == "size" else [table.radius]
    size = _per_axis(parameters, lengths, axes, f"[domain] {extent}", table.shape)
    cells = None
    if table.cells is not None:
        given = table.cells * axes if len(table.cells) == 1 else table.cells
        counts = _per_axis(parameters, given, axes, "[domain] cells", table.shape)
        if not all(count.is_integer() for count in counts):
            raise InputError("[domain] cells: give whole numbers.")
        cells = tuple(map(int, counts))
    places = [*lengths, *(table.origin or ())]
    used = {s.name for place in places for s in parameters.expression(place).free_symbols}
    sources = frozenset(parameters.sources(used))
    domain = Domain(table.shape, size, None, cells, table.degree, sources, tolerance=tolerance)
    count = coordinate_count(domain)
    return replace(
        domain, origin=_origin(table, parameters, count), periodic=_periodic(table, count)
    )


def _origin(table: schema.DomainTable, parameters: Parameters, axes: int) -> tuple[float, ...]:
    with located("[domain] origin"):
        given = table.origin if table.origin is not None else [0] * axes
        if len(given) != axes:
            raise InputError(f"the shape {table.shape!r} takes {axes} number(s), not {len(given)}.")
        return (*map(parameters.evaluate, given), *[0.0] * (3 - axes))


def _periodic(table: schema.DomainTable, axes: int) -> tuple[int, ...]:
    names = list("xyz"[:axes])
    with located("[domain] periodic"):
        if table.periodic and table.shape not in (None, *BOX_SHAPES):
            raise InputError(f"a {table.shape} has no opposite sides to join.")
        chosen = names if table.periodic is True else table.periodic or []
        if strange := [name for name in chosen if name not in names]:
            raise InputError(unknown("axis", strange[0], names))
    return tuple(axis for axis, name in enumerate(names) if name in chosen)


def _per_axis(
    parameters: Parameters, formulas: list[Formula], axes: int, place: str, shape: str
) -> tuple[float, ...]:
    if len(formulas) != axes:
        raise InputError(
            f"{place}: the shape {shape!r} takes {axes} number(s), not {len(formulas)}. "
            "Decimals take a point, not a comma."
        )
    return tuple(positive(parameters, formula, place) for formula in formulas)

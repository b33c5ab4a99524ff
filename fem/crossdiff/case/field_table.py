"""Reads [fields]: files, and the arrays and functions of a script."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy

from crossdiff.case.case import Domain, Times
from crossdiff.case.fields import FieldData, read_field, sampled_field
from crossdiff.case.fixed_form import growth_of
from crossdiff.case.growing import growth_at
from crossdiff.case.parameters import Parameters
from crossdiff.case.python_data import Box, PythonData, mesh_box
from crossdiff.case.samples import Samples
from crossdiff.case.tables import coordinate_count, data_path
from crossdiff.errors import InputError, located
from crossdiff.model.given import given
from crossdiff.model.names import declared_name
from crossdiff.model.symbols import SPACE

# The depth that the box of a flat mesh in space is given, as a share of its length.
_FLAT = 1e-3
_TIMES = 257


def read_fields(
    table: Mapping[str, str],
    supplied: Mapping[str, tuple[str, PythonData]],
    domain: Domain | None,
    folder: Path,
    parameters: Parameters,
    times: Times | None,
) -> tuple[dict[str, FieldData], list[str]]:
    """With their warnings. `supplied` has, for some of them, their place and their data."""
    supplied = {declared_name(name): entry for name, entry in supplied.items()}
    fields, warnings, axes = {}, [], coordinate_count(domain)
    for name, text in table.items():
        place, data = supplied.get(name, (f"[fields] {name}", None))
        with located(place):
            if domain is None:
                raise InputError("data of place need a [domain].")
            if data is None:
                key = domain.shape, domain.size, domain.origin, domain.mesh
                fields[name] = read_field(name, data_path(folder, text), axes, domain.periodic, key)
                warnings += fields[name].warnings
                continue
            # Initial data count only at the start, and so need not cover the grown domain.
            is_carried = data.is_stretched or place.startswith("[initial]")
            end = times.end if times and not is_carried else 0.0
            samples = data.samples(_box(domain, parameters, None if data.is_stretched else end))
            if domain.growth and is_carried:
                samples = _carried(samples, domain, parameters, data.is_stretched)
            fields[name] = sampled_field(name, samples, axes)
            warnings += [f"{place}: {note}" for note in samples.notes]
    return fields, warnings


def _carried(samples: Samples, domain: Domain, parameters: Parameters, is_fixed: bool) -> Samples:
    """At the places of the domain before its growth, which need not start from the factor 1."""
    factors = growth_at(domain, parameters, np.zeros(1), len(samples.places))[:, 0]
    along = zip(samples.places, domain.origin, factors, strict=False)
    places = samples.places if is_fixed else tuple(o + (x - o) / f for x, o, f in along)
    return replace(samples, places=places, grows=True)


def _box(domain: Domain, parameters: Parameters, end: float | None) -> Box:
    """Round all that the domain covers from t = 0 to the `end`; with None, before any growth."""
    origin = np.array(domain.origin)
    if domain.mesh:
        corners = np.array(mesh_box(domain.mesh))
    else:
        size = np.resize(domain.size, coordinate_count(domain))
        corners = origin[: len(size)] + size * [[0 if domain.is_box else -1], [1]]
    axes, shape = corners.shape[1], domain.shape
    if domain.growth and end is not None:
        factors = growth_at(domain, parameters, np.linspace(0, end, _TIMES), axes).T[:, None]
        corners = (origin[:axes] + (corners - origin[:axes]) * factors).reshape(-1, axes)
        shape = "box" if end and shape == "sphere" else shape
    low, high = corners.min(axis=0), corners.max(axis=0)
    depth = _FLAT * (high - low).max() * (high == low)
    periodic = domain.periodic if domain.is_box else ()
    return Box(tuple(low - depth), tuple(high + depth), periodic, shape)


def as_function(data: FieldData, domain: Domain) -> sympy.Expr:
    """An image grows with the domain over which it is stretched."""
    function = given(data)(*SPACE[: data.axes])
    return (
        growth_of(domain, 3, 3).carried(function) if domain.growth and data.is_image else function
    )

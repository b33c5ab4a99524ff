"""Builds a `Case` from the content of a case file."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

from crossdiff.case import schema, tables
from crossdiff.case.case import Case, SolverSettings
from crossdiff.case.domains import read_domain
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.case.validation import validate
from crossdiff.errors import InputError, located, unknown
from crossdiff.model.catalogue import catalogue_model
from crossdiff.model.model import Model, build_model
from crossdiff.model.names import declared_name, find_name, plain, spelled_out


def build_case(document: Mapping[str, Any], path: Path) -> Case:
    """Validate `document`; files that it names are relative to the case file at `path`."""
    try:
        return _build(document, path)
    except InputError as error:
        raise InputError(f"{path.name}, {error}") from None


def _build(document: Mapping[str, Any], path: Path) -> Case:
    version = document.get("format")
    if isinstance(version, int) and version > schema.FORMAT:
        raise InputError(f"format: version {version} needs a newer crossdiff. Upgrade it.")
    file = validate(schema.CaseFile, dict(document))
    model, parameters = _read_model(file)
    species, folder = model.species, path.parent

    domain = read_domain(file.domain, parameters, folder) if file.domain else None
    if domain and domain.cells:
        nodes = math.prod(float(n) * (domain.degree or 1) + 1 for n in domain.cells)
        tables.check_unknowns(nodes, len(species))
    if domain is None and file.boundary:
        raise InputError("[boundary]: a case without a [domain] has no boundary.")
    if file.region and (domain is None or domain.mesh is None):
        raise InputError("[region]: regions are the named groups of cells of a mesh file.")
    axes = tables.coordinate_count(domain)
    for name, kinetics, terms in zip(species, model.kinetics, model.transport, strict=True):
        fluxes = [term.coefficient * term.potential for term in terms] if domain else []
        with located(f"[equations] {name}"):
            for expression in (kinetics, *fluxes):
                tables.check_coordinates(expression, axes)

    equilibrium = {}
    for spelling, formula in file.equilibrium.items():
        with located(f"[equilibrium] {spelling}"):
            equilibrium[tables.species_name(spelling, species)] = parameters.evaluate(formula)
    times, warnings = tables.read_times(file.time, parameters) if file.time else (None, [])
    return Case(
        path=path,
        title=file.title or path.stem,
        model=model,
        parameters=parameters,
        equilibrium=MappingProxyType(equilibrium),
        domain=domain,
        regions=MappingProxyType(tables.read_regions(file.region, parameters)),
        boundary=tables.read_boundary(file.boundary, species, parameters, domain) if domain else (),
        initial=tables.read_initial(file.initial, species, parameters, axes, folder)
        if file.initial
        else None,
        time=times,
        solver=SolverSettings(**dict(file.solver or {})),
        warnings=(*warnings, *_unused_parameters(document, model, parameters)),
        document=MappingProxyType(dict(document)),
    )


def _read_model(file: schema.CaseFile) -> tuple[Model, Parameters]:
    if (file.model is None) == (file.equations is None):
        raise InputError('top level: give either [equations] or model = "name".')
    values = _declared(file.parameters, "[parameters]")
    if file.model is None:
        equations = _declared(file.equations or {}, "[equations]")
    else:
        with located("model"):
            entry = catalogue_model(file.model)
        equations = dict(entry.equations)
        for name, meaning in entry.parameters.items():
            if find_name(name, values) is None:
                spare = [given for given in values if not find_name(given, entry.parameters)]
                hint = f" Note the {unknown('name', spare[0], entry.parameters)}" if spare else ""
                raise InputError(f"[parameters]: {name!r} ({meaning}) is missing.{hint}")
    if both := [name for name in equations if name in values]:
        raise InputError(f"[parameters] {both[0]}: this name is already a species.")
    parameters = Parameters.read(values)
    texts = {}
    for name, formula in equations.items():
        with located(f"[equations] {name}"):
            texts[name] = as_text(formula)
    return build_model(texts, tuple(parameters)), parameters


def _declared(table: Mapping[str, Formula], place: str) -> dict[str, Formula]:
    declared: dict[str, Formula] = {}
    with located(place):
        for spelling, formula in table.items():
            if (name := declared_name(spelling)) in declared:
                raise InputError(f"{name!r} is given twice.")
            declared[name] = formula
    return declared


def _unused_parameters(
    document: Mapping[str, Any], model: Model, parameters: Parameters
) -> list[str]:
    elsewhere = [document.get(key) for key in document if key not in ("parameters", "title")]
    words = set(re.findall(r"\w+", spelled_out(plain(str(elsewhere)))))
    mentioned = [name for name in parameters if spelled_out(name) in words]
    used = parameters.sources((*model.parameters, *mentioned))
    return [f"[parameters] {name}: nothing uses this." for name in parameters if name not in used]

"""Builds a `Case` from the content of a case file."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from crossdiff.case import schema, tables
from crossdiff.case.boundaries import read_boundary
from crossdiff.case.case import Case, SolverSettings
from crossdiff.case.delays import check_lags, read_history
from crossdiff.case.domains import read_domain
from crossdiff.case.equations import (
    read_declarations,
    read_model,
    turned_constraints,
    with_signs_turned,
)
from crossdiff.case.field_table import as_function, read_fields
from crossdiff.case.growing import check_growth, read_growth
from crossdiff.case.noise import read_noise
from crossdiff.case.parameters import Parameters
from crossdiff.case.python_data import with_data_as_fields
from crossdiff.case.regions import read_regions
from crossdiff.case.stages import LEFT_OUT, read_stages
from crossdiff.case.validation import validate
from crossdiff.errors import InputError, located
from crossdiff.model.definitions import Definitions
from crossdiff.model.model import Model
from crossdiff.model.names import find_name, plain, spelled_out
from crossdiff.model.symbols import SPACE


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
    plain_tables, supplied = with_data_as_fields(document)
    file = validate(schema.CaseFile, plain_tables)
    declared, folder = read_declarations(file), path.parent
    parameters = Parameters.read(declared.parameters, Definitions(declared.named))
    domain = read_domain(file.domain, parameters, folder) if file.domain else None
    if domain and file.domain and file.domain.growth is not None:
        domain = replace(domain, growth=read_growth(file.domain.growth, parameters, domain))
    # The fields must cover the domain until the end, so here they are only known to vary in space.
    early = parameters.with_named(
        Definitions(declared.named | dict.fromkeys(declared.fields, SPACE[0]))
    )
    times, warnings = tables.read_times(file.time, early) if file.time else (None, [])
    if domain and domain.growth:
        check_growth(domain, parameters, times)
    fields, notes = read_fields(declared.fields, supplied, domain, folder, parameters, times)
    if domain and fields:
        functions = {name: as_function(data, domain) for name, data in fields.items()}
        parameters = parameters.with_named(Definitions(declared.named | functions))
    model = read_model(declared, parameters, domain)
    species, axes = model.species, tables.coordinate_count(domain)
    if domain and domain.cells:
        nodes = math.prod(float(n) * (domain.degree or 1) + 1 for n in domain.cells)
        tables.check_unknowns(nodes, len(model.fields))
    if domain is None and file.boundary:
        raise InputError("[boundary]: a case without a [domain] has no boundary.")
    boundary = read_boundary(file.boundary, model, parameters, domain) if domain else ()
    turned = turned_constraints(model, parameters)
    regions = read_regions(file.region, model, parameters, domain)
    with located("signed"):
        for spelling in file.signed if isinstance(file.signed, list) else ():
            tables.species_name(spelling, species)

    equilibrium = {}
    for spelling, formula in file.equilibrium.items():
        with located(f"[equilibrium] {spelling}"):
            equilibrium[tables.species_name(spelling, species)] = parameters.evaluate(formula)
    warnings += notes
    warnings += [LEFT_OUT] * bool(file.stages)  # a run takes the warnings of its first stage
    check_lags(model, parameters, regions.changes, times)
    # Where [initial] is silent, the history says where a species starts.
    start = dict(file.initial or {})
    if "from" not in start:
        start = {s: f for s, f in file.history.items() if not find_name(s, start)} | start
    initial = tables.read_initial(start, model, parameters, axes, folder) if start else None
    return Case(
        path=path,
        title=file.title or path.stem,
        model=with_signs_turned(model, turned),
        parameters=parameters,
        equilibrium=MappingProxyType(equilibrium),
        domain=domain,
        regions=MappingProxyType(regions.changes),
        boundary=tuple(
            replace(c, expression=-c.expression)
            if c.kind == "flux" and species.index(c.species) in turned
            else c
            for c in boundary
        ),
        initial=initial,
        history=MappingProxyType(read_history(file.history, model, parameters, initial, axes)),
        time=times,
        solver=SolverSettings(**dict(file.solver or {})),
        warnings=(*warnings, *_unused_parameters(document, model, parameters)),
        document=MappingProxyType(dict(document)),
        shapes=MappingProxyType(regions.shapes),
        held=tuple(regions.held),
        fields=MappingProxyType(fields),
        noise=read_noise(file.noise, model, parameters, domain, bool(file.region)),
        stages=read_stages(file.stages, species[: model.evolving], list(parameters)),
    )


def _unused_parameters(
    document: Mapping[str, Any], model: Model, parameters: Parameters
) -> list[str]:
    elsewhere = [document.get(key) for key in document if key not in ("parameters", "title")]
    words = set(re.findall(r"\w+", spelled_out(plain(str(elsewhere)))))
    mentioned = [name for name in parameters if spelled_out(name) in words]
    used = parameters.sources((*model.parameters, *mentioned))
    return [f"[parameters] {name}: nothing uses this." for name in parameters if name not in used]

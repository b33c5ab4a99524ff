"""Loads a case, applies overrides, and writes the result back as TOML."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from crossdiff.case.building import build_case
from crossdiff.case.case import Case
from crossdiff.case.dictionary import NAME, as_toml, read_dictionary
from crossdiff.case.python_data import with_data_as_fields
from crossdiff.case.schema import FORMAT, CaseFile
from crossdiff.case.shipped import find_case, find_cases
from crossdiff.case.tables import data_path
from crossdiff.case.textfile import parse_toml, read_toml
from crossdiff.errors import InputError, located, unknown
from crossdiff.model.catalogue import catalogue_model, model_names
from crossdiff.model.names import find_name, plain

type CaseLike = Case | Mapping[str, Any] | str | os.PathLike[str]


def load_case(source: CaseLike, parameters: Mapping[str, Any] | None = None) -> Case:
    """Read a case file, a shipped case or a dictionary, or derive a new case from a `Case`.

    A dictionary holds the file's tables, and its paths are relative to the working directory.
    `parameters` overrides parameters by name and any other entry by its dotted key, as in
    `{"alpha": 1.0, "domain.cells": [64, 64]}`. The value None removes an entry.
    """
    if isinstance(source, Case):
        if not parameters:
            return source
        path, document = source.path, copy.deepcopy(dict(source.document))
    elif isinstance(source, Mapping):
        path = Path(NAME).absolute()
        document = read_dictionary(source)
    elif isinstance(source, str | os.PathLike):
        path = find_case(os.fspath(source)).absolute()
        with located(path.name):
            document = read_toml(path)
    else:
        raise InputError(
            "a case is a path, the name of a shipped case, a dictionary of tables or a Case, "
            f"and not {type(source).__name__}."
        )
    for key, value in (parameters or {}).items():
        with located(f"{path.name}, setting {key}"):
            _override(document, key, as_toml(value, tuple(key.split("."))))
    return build_case(document, path)


def parse_setting(text: str) -> tuple[str, Any]:
    """Split NAME=VALUE. The value is read as TOML if it is TOML, and as an expression if not."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: write NAME=VALUE, as in --set alpha=0.5.")
    try:
        return key, parse_toml(f"value = {value}")["value"]
    except InputError:
        if value.startswith("[") and value.endswith("]"):  # the shell has removed the quotes
            return key, [entry.strip() for entry in value[1:-1].split(",")]
        return key, value


def _override(document: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    if not parents:
        known = _parameter_names(document)
        is_table = value is None or isinstance(value, dict | list)
        if find_name(key, known) and not (is_table and key in CaseFile.model_fields):
            parents = ["parameters"]
        elif key not in CaseFile.model_fields:
            raise InputError(unknown("parameter", key, known))
    table = document
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"{parent!r} is not a table.")
    spellings = {plain(name): name for name in table}
    last = spellings.get(find_name(last, spellings) or "", last)
    if value is None:
        table.pop(last, None)
    else:
        table[last] = value


def _parameter_names(document: Mapping[str, Any]) -> list[str]:
    """Those that the file gives, and those that its catalogue model needs."""
    table, model = document.get("parameters"), document.get("model")
    names = [plain(name) for name in table] if isinstance(table, dict) else []
    if model in model_names():
        names += catalogue_model(model).parameters
    return list(dict.fromkeys(names))


def case_text(case: Case, overrides: Mapping[str, Any] | None = None) -> str:
    """The case as a file that stands alone: a catalogue model is spelled out.

    Arrays and functions have no file until `results.documents.store_case` writes them.
    """
    document: dict[str, Any] = {"format": FORMAT, "title": case.title}
    document |= copy.deepcopy(with_data_as_fields(case.document)[0])
    if model := document.pop("model", None):
        if kernels := catalogue_model(model).kernels:
            document["kernels"] = dict(kernels) | document.get("kernels", {})
        document["equations"] = dict(
            zip(case.species[: case.model.evolving], case.model.equations, strict=False)
        )
    for name, text in document.get("fields", {}).items():
        document["fields"][name] = str(data_path(case.path.parent, text))
    if case.domain and case.domain.mesh:
        document["domain"]["mesh"] = str(case.domain.mesh)
    if case.initial and case.initial.source:
        document["initial"]["from"] = str(case.initial.source)
    for key, value in (overrides or {}).items():
        _override(document, key, as_toml(value))
    return tomli_w.dumps({key: document[key] for key in CaseFile.model_fields if key in document})


def load_cases(target: CaseLike | None, parameters: Mapping[str, Any] | None) -> list[Case]:
    sources = find_cases(target) if isinstance(target, str | os.PathLike | None) else [target]
    return [load_case(source, parameters) for source in sources]

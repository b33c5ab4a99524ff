"""The case that the page works on, as plain tables: where it comes from, and what may be edited."""

import pickle
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import tomli_w

from crossdiff import limits
from crossdiff.case.building import build_case
from crossdiff.case.case import Case
from crossdiff.case.loading import case_text, load_case
from crossdiff.case.schema import CaseFile
from crossdiff.case.shipped import shipped_cases
from crossdiff.case.template import example_text
from crossdiff.case.textfile import parse_toml
from crossdiff.errors import InputError, unknown
from crossdiff.model.catalogue import catalogue_model, model_names
from crossdiff.model.names import find_name

type Document = dict[str, Any]
"""The tables of a case file that stands alone: its model is spelled out, and its paths are absolute."""

FILE = "case.toml"
# For a case that is meant for analysis only.
_DEFAULT_END = 100


def as_case(document: Document) -> Case:
    return _built(pickle.dumps(document))


@lru_cache(maxsize=8)
def _built(document: bytes) -> Case:
    """One move of a slider asks for the same case several times."""
    return build_case(pickle.loads(document), Path(FILE).absolute())


def as_text(document: Document) -> str:
    order = [key for key in CaseFile.model_fields if key in document and key != "stages"]
    tables = tomli_w.dumps({key: document[key] for key in order}, multiline_strings=True)
    stages = ("\n".join(map(_entry, stage.items())) for stage in document.get("stages", ()))
    return tables + "".join(f"\n[[stages]]\n{stage}\n" for stage in stages)


def _entry(item: tuple[str, Any]) -> str:
    return f"{tomli_w.dumps({item[0]: 0}).removesuffix('0\n')}{_inline(item[1])}"


def _inline(value: Any) -> str:
    """A dab on one line. tomli-w would give it eight."""
    if isinstance(value, dict):
        return f"{{ {', '.join(map(_entry, value.items()))} }}"
    if not isinstance(value, list):
        return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
    gap = "\n  " if value[1:] and isinstance(value[0], dict) else ""
    return f"[{gap}{f',{gap or " "}'.join(map(_inline, value))}{gap[:1]}]"


def document_of(case: Case) -> Document:
    """With what a run needs, and without the claims and the sweep, which an edit makes void."""
    document = parse_toml(case_text(case))
    for key in ("claims", "sweep", "format"):
        document.pop(key, None)
    if case.initial is None:
        noise = "*(1 + 0.01*noise())" if case.domain else "*1.01"
        document["initial"] = {name: f"{name}_eq{noise}" for name in case.species}
    return {"time": {"end": _DEFAULT_END}} | document


def meanings_of(case: Case) -> dict[str, str]:
    """Of the parameters of a catalogue model."""
    model = case.document.get("model")
    return dict(catalogue_model(model).parameters) if model else {}


def picked(name: str) -> Case:
    """A shipped case, which has a slash in its name, or the example of a catalogue model."""
    if path := shipped_cases().get(name):
        return load_case(path)
    if name not in model_names():
        raise InputError(unknown("case", name, [*model_names(), *shipped_cases()]))
    example = parse_toml(example_text(catalogue_model(name)))
    del example["equations"]
    return as_case(example | {"model": name})


def with_entry(document: Document, table: str, name: str, value: Any) -> Document:
    """Only an entry that is there can be changed."""
    entries = document.get(table, {})
    spelling = name if name in entries else find_name(name, entries)
    if spelling is None:
        raise InputError(f"[{table}]: {unknown('name', name, entries)}")
    return document | {table: entries | {spelling: value}}


def edited(text: str, present: Document) -> Document:
    """Text from the page. It can name no file, and no option of PETSc, that `present` does not."""
    if len(text.encode(errors="replace")) > limits.CASE_FILE_BYTES:
        raise InputError(f"the text is larger than the limit of {limits.CASE_FILE_BYTES:,} bytes.")
    document = parse_toml(text)
    if "stages" in document:
        raise InputError(
            "[[stages]]: the page writes these itself. Give a saved file to `explore`."
        )
    allowed = _beyond_the_page(present)
    for place, value in _beyond_the_page(document).items():
        if allowed.get(place) != value:
            raise InputError(
                f"{place}: the page cannot choose files or PETSc's options. Put this in a case "
                "file, and start `crossdiff explore` with that."
            )
    return document_of(as_case(document))


def _beyond_the_page(document: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that make crossdiff read or write a file. [history] stands in for [initial]."""
    keys = {
        "domain": "mesh",
        "initial": "from",
        "history": "from",
        "solver": "petsc",
        "fields": None,
    }
    return {
        f"[{table}] {key}": value
        for table, wanted in keys.items()
        if isinstance(entries := document.get(table), dict)
        for key, value in entries.items()
        if wanted in (key, None)
    }

"""Named models. Each is one TOML file in this folder."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from crossdiff.errors import InputError, unknown

_FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class CatalogueModel:
    """`parameters` holds their meanings; `example` holds the other tables of a case that runs."""

    name: str
    title: str
    source: str
    equations: Mapping[str, str]
    parameters: Mapping[str, str]
    example: Mapping[str, Any]
    kernels: Mapping[str, str] = field(default_factory=dict)


def model_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


@cache
def catalogue_model(name: str) -> CatalogueModel:
    key = name.strip().lower()
    if key not in model_names():
        raise InputError(unknown("model", name, model_names()))
    return CatalogueModel(key, **tomllib.loads((_FOLDER / f"{key}.toml").read_text("utf-8")))

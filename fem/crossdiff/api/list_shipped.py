"""What comes with the package."""

from dataclasses import dataclass
from pathlib import Path

from crossdiff.case.shipped import shipped_cases
from crossdiff.case.textfile import read_toml
from crossdiff.display import Displayed
from crossdiff.model.catalogue import CatalogueModel, catalogue_model, model_names


@dataclass(frozen=True)
class ShippedCase:
    name: str
    title: str
    path: Path


@dataclass(frozen=True)
class Shipped(Displayed):
    models: tuple[CatalogueModel, ...]
    cases: tuple[ShippedCase, ...]


def list_shipped() -> Shipped:
    """The catalogue's models and the shipped cases."""
    cases = (ShippedCase(n, read_toml(path)["title"], path) for n, path in shipped_cases().items())
    return Shipped(tuple(map(catalogue_model, model_names())), tuple(cases))

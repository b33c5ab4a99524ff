"""A case to start from."""

import os
from pathlib import Path

from crossdiff.case.template import example_text
from crossdiff.errors import InputError
from crossdiff.model.catalogue import catalogue_model, model_names


def new_case(
    path: str | os.PathLike[str], model: str | None = None, *, overwrite: bool = False
) -> Path:
    """Write a case of a catalogue model, with its equations spelled out, and return its path."""
    file = Path(path)
    if file.is_dir():
        file /= "case.toml"
    file = file if file.suffix.lower() == ".toml" else file.with_name(f"{file.name}.toml")
    entry = catalogue_model(model or (file.stem if file.stem in model_names() else "schnakenberg"))
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Choose another name, or pass --overwrite.")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(example_text(entry), "utf-8")
    return file

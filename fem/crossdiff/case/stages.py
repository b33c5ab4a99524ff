"""Reads [[stages]]: how a run goes before the file's own tables hold. `explore` writes them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from crossdiff.case.validation import Table, validate
from crossdiff.errors import InputError, unknown
from crossdiff.model.names import find_name

# What a stage may set, besides single parameters.
TABLES = (
    "parameters",
    "equations",
    "constraints",
    "definitions",
    "kernels",
    "region",
    "boundary",
    "noise",
)
KEYS = ("time.max_step", "time.tolerance")
LEFT_OUT = "[[stages]] are left out: this result is that of the tables which hold after them."

type _Number = Annotated[float, Field(allow_inf_nan=False)]


class Dab(Table):
    """Adds add·exp(-|x - at|²/radius²) to a species. Without a domain it adds `add`."""

    species: str
    add: _Number
    at: list[_Number] = Field(default_factory=list)
    radius: Annotated[_Number, Field(gt=0)] = 1.0


class _StageTable(Table):
    until: Annotated[_Number, Field(ge=0)]
    set: dict[str, Any] = Field(default_factory=dict)
    brush: list[dict[str, Any]] = Field(default_factory=list)


@dataclass(frozen=True)
class Stage:
    """The `settings` hold from the end of the stage before. The `dabs` are added at its end."""

    until: float
    settings: Mapping[str, Any]
    dabs: tuple[Dab, ...] = ()


def read_stages(
    entries: Sequence[Mapping[str, Any]], species: Sequence[str], parameters: Sequence[str]
) -> tuple[Stage, ...]:
    """`species` are those with a time derivative."""
    stages: list[Stage] = []
    for number, entry in enumerate(entries, 1):
        table = validate(_StageTable, entry, (place := f"stages {number}",))
        if stages and table.until < stages[-1].until:
            raise InputError(f"[{place}] until: this is earlier than the end of the stage before.")
        for key in table.set:
            if not (key in KEYS or key.split(".")[0] in TABLES or find_name(key, parameters)):
                known = (*parameters, *TABLES, *KEYS)
                raise InputError(f"[{place}] set: {unknown('setting', key, known)}")
        dabs = []
        for dab in (validate(Dab, dab, (place, "brush")) for dab in table.brush):
            if (name := find_name(dab.species, species)) is None:
                raise InputError(f"[{place}] brush: {unknown('species', dab.species, species)}")
            dabs.append(dab.model_copy(update={"species": name}))
        stages.append(Stage(table.until, table.set, tuple(dabs)))
    return tuple(stages)

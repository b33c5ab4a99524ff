"""The [[claims]] of a case file: what a paper says, in a form that can be checked."""

from typing import Any, Literal

from pydantic import Field

from crossdiff.case.case import Case
from crossdiff.case.schema import Formula, Formulas
from crossdiff.case.tables import species_name
from crossdiff.case.validation import Table, validate
from crossdiff.errors import InputError, located

type Verdict = Literal["confirmed", "refuted", "undetermined"]

POINTS = ("hopf", "fold", "transcritical", "turing", "wave", "long-wave", "mode", "mode-hopf")


class Claim(Table):
    """A number (`value` and `printed`), a `trend` of a value, or a `behaviour`."""

    where: str
    says: str = ""
    expect: Literal["confirmed", "refuted", "undetermined"] | None = None
    note: str = ""
    set: dict[str, Any] = Field(default_factory=dict)

    value: str | None = None
    printed: str | None = None
    relation: Literal["=", "<", ">"] = "="
    of: Literal[
        "equilibrium",
        "hopf",
        "fold",
        "transcritical",
        "turing",
        "wave",
        "long-wave",
        "mode",
        "mode-hopf",
        "orbit",
        "branch",
        "run",
    ] = "equilibrium"
    parameter: str | None = None
    range: Formulas = None
    mode: str | None = None

    trend: Literal["increasing", "decreasing"] | None = None
    values: Formulas = None

    behaviour: (
        Literal["stable", "turing", "periodic", "orbit-turing", "extinct", "bounded"] | None
    ) = None
    species: str | None = None
    shape: Literal["spots", "holes", "stripes", "mixed"] | None = None
    bounds: dict[str, list[Formula]] = Field(default_factory=dict)

    @property
    def needs_run(self) -> bool:
        return bool(self.behaviour or self.trend or self.of == "run")

    @property
    def statement(self) -> str:
        if self.says:
            return self.says
        if self.trend:
            return f"{self.value} is {self.trend} in {self.parameter}"
        return self.behaviour or f"{self.value} {self.relation} {self.printed} ({self.of})"


def _keys_of(claim: Claim) -> tuple[list[str], list[str]]:
    """Those that its kind needs, and those that it may have."""
    if claim.behaviour:
        needed = {"extinct": ["species"], "bounded": ["bounds"]}.get(claim.behaviour, [])
        return ["behaviour", *needed], ["shape"] if claim.behaviour == "turing" else []
    if claim.trend:
        return ["trend", "value", "parameter", "values"], []
    along = ["parameter", "range"] if claim.of in (*POINTS, "branch") else []
    return ["value", "printed", *along], [
        "relation",
        "of",
        *["mode"] * (claim.of in ("mode", "mode-hopf", "branch")),
    ]


def read_claims(case: Case) -> list[Claim]:
    claims = []
    for number, entry in enumerate(case.document.get("claims", []), 1):
        place = f"claims {number}"
        if isinstance(entry.get("printed"), int | float):
            raise InputError(
                f'[{place}] printed: put it in quotes, as "0.50", to keep its precision.'
            )
        claims.append(claim := validate(Claim, entry, (place,)))
        needed, allowed = _keys_of(claim)
        with located(f"[{place}]"):
            if missing := [key for key in needed if key not in entry]:
                raise InputError(f"the key {missing[0]!r} is missing.")
            common = ("where", "says", "expect", "note", "set")
            if extra := [key for key in entry if key not in (*common, *needed, *allowed)]:
                raise InputError(f"the key {extra[0]!r} does not apply to this kind of claim.")
            for name in (*claim.bounds, *filter(None, [claim.species])):
                species_name(name, case.species)
            if any(len(pair) != 2 for pair in claim.bounds.values()) or (
                claim.trend and len(claim.values) < 2
            ):
                raise InputError(
                    "bounds are pairs [low, high], and a trend needs two values or more."
                )
    return claims

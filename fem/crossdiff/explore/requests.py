"""All that the page can ask for."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from crossdiff.case.stages import Dab

MOST_DABS = 200
type _Name = Annotated[str, Field(max_length=1000)]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)
    number: int = 0
    """The answer, and the frames after it, carry this."""
    goes_on: bool = False
    """Whether it belongs to the same drag as the one before, so that one undo takes back both."""


class Signal(_Request):
    kind: Literal["play", "pause", "seen", "cancel", "stop diagram"]


class Action(_Request):
    kind: Literal["restart", "undo", "save"]


class SetParameter(_Request):
    kind: Literal["set"]
    name: _Name
    value: float


class SetSpeed(_Request):
    kind: Literal["speed"]
    value: Annotated[float, Field(ge=1e-3, le=1e3)]


class Brush(_Request):
    kind: Literal["brush"]
    dabs: Annotated[list[Dab], Field(min_length=1, max_length=MOST_DABS)]


class EditEquation(_Request):
    kind: Literal["equation"]
    table: Literal["equations", "constraints"]
    name: _Name
    text: str


class EditCase(_Request):
    kind: Literal["edit"]
    text: str


class Pick(_Request):
    """An empty name is the case that was opened."""

    kind: Literal["pick"]
    name: _Name


class Look(_Request):
    kind: Literal["look"]
    species: Annotated[int, Field(ge=0)]
    cut: Annotated[float, Field(ge=0, le=1)]


class DrawDiagram(_Request):
    kind: Literal["diagram"]
    name: _Name
    low: float
    high: float


class GoTo(_Request):
    kind: Literal["go"]
    branch: Annotated[int, Field(ge=0)]
    point: Annotated[int, Field(ge=0)]


type Request = (
    Signal
    | Action
    | SetParameter
    | SetSpeed
    | Brush
    | EditEquation
    | EditCase
    | Pick
    | Look
    | DrawDiagram
    | GoTo
)
_ANY: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="kind")])


def read_request(text: str | bytes) -> Request:
    return _ANY.validate_json(text)


def joined(first: Request, second: Request) -> Request | None:
    """One request with the effect of both, so that a drag never builds up a queue."""
    kept = {"goes_on": first.goes_on}
    match first, second:
        case SetParameter(name=one), SetParameter(name=other) if one == other:
            return second.model_copy(update=kept)
        case (Look(), Look()) | (SetSpeed(), SetSpeed()):
            return second
        case Brush(dabs=some), Brush(dabs=more) if len(some + more) <= MOST_DABS:
            return second.model_copy(update=kept | {"dabs": some + more})
    return None

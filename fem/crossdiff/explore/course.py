"""All that has been done to a live run, and the case file with which `run` repeats it."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from crossdiff import limits
from crossdiff.case import stages
from crossdiff.case.loading import load_case
from crossdiff.case.stages import Dab
from crossdiff.errors import InputError
from crossdiff.explore.documents import Document, as_case, as_text

# At the usual speed, a case takes this many frames to its end time.
_FRAMES = 600
_WORDS = ("title", "description", "source", "assumed")


@dataclass(frozen=True)
class Change:
    """At this time the `dabs` are added, and the case becomes `document`."""

    time: float
    document: Document
    dabs: tuple[Dab, ...] = ()


@dataclass(frozen=True)
class Course:
    """`document` is the case as the user sees it, and `first` the one that the solver started with."""

    document: Document
    speed: float
    saves: tuple[float, ...]
    """The times to step onto. They go on past the case's end, for as long as the run does."""
    first: Document
    start: Document | None = None
    """Initial data that take the place of the case's own."""
    made: tuple[Change, ...] = ()
    """With the documents that the solver got."""
    to_come: tuple[Change, ...] = ()
    """The rest of the stages of the file that was opened."""
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def of(cls, document: Document, speed: float, start: Document | None = None) -> "Course":
        case = as_case(document)
        assert case.time is not None
        documents = [
            dict(load_case(case, {"stages": None, **stage.settings}).document)
            for stage in case.stages
        ] + [{key: value for key, value in document.items() if key != "stages"}]
        to_come = tuple(
            Change(stage.until, following, stage.dabs)
            for stage, following in zip(case.stages, documents[1:], strict=True)
        )
        course = cls(documents[0], speed, case.time.saves, {}, start, (), to_come)
        return replace(course, first=course.for_solver())

    @property
    def latest(self) -> Document:
        """The case that the solver has now."""
        return self.made[-1].document if self.made else self.first

    def for_solver(self) -> Document:
        """No step is longer than a frame, so that all that is shown has been computed."""
        case = as_case(self.document)
        assert case.time is not None
        longest = min(self.frame_time(case.time.end), case.time.max_step or self.saves[-1])
        table = {key: value for key, value in self.document["time"].items() if key == "tolerance"}
        table |= {"end": self.saves[-1], "save": list(self.saves[1:-1]), "max_step": longest}
        return self.document | {"time": table} | ({"initial": self.start} if self.start else {})

    def frame_time(self, end: float) -> float:
        return float(f"{end * self.speed / _FRAMES:.2g}")

    def takes(self, document: Document) -> bool:
        """Whether `document` differs from the present one only in what a stage can set."""

        def rest(tables: Document) -> Document:
            kept = {k: v for k, v in tables.items() if k not in (*stages.TABLES, *_WORDS)}
            time = {k: v for k, v in tables["time"].items() if f"time.{k}" not in stages.KEYS}
            return kept | {"time": time, "has tolerance": "tolerance" in tables["time"]}

        return rest(self.document) == rest(document)

    def saved(self, now: float, settled: Document) -> str:
        """A case that ends `now`. `settled` holds entries of [domain] that depend on the end time."""
        last = self.latest
        document, entries = dict(last), list[dict[str, Any]]()
        before = (self.first, *(change.document for change in self.made))
        for change, during in zip(self.made, before, strict=False):
            entry: dict[str, Any] = {
                "until": change.time,
                "set": _settings(during, last),
                "brush": [],
            }
            # A stage without a length has no effect but its dabs.
            if entries and entries[-1]["until"] == change.time:
                entry = entries.pop()
            entry["brush"] += _listed(change.dabs)
            entries.append(entry)
        if now:
            kept = [t for t in self.saves[1:] if t < now]
            document["time"] = last["time"] | {"end": now, "save": kept}
            is_even = all(math.isclose(t, n * kept[0]) for n, t in enumerate(kept, 1))
            if kept[2:] and is_even and now <= (len(kept) + 1) * kept[0]:
                document["time"] |= {"every": kept[0], "save": []}
        document["time"] = {key: value for key, value in document["time"].items() if value != []}
        if settled:
            document["domain"] = document["domain"] | settled
        document["stages"] = [{k: v for k, v in e.items() if v or k == "until"} for e in entries]
        if len((text := as_text(document)).encode()) > limits.CASE_FILE_BYTES:
            raise InputError(
                "so much has been done to this run that its case file would exceed the limit of "
                f"{limits.CASE_FILE_BYTES:,} bytes. Restart, and save then."
            )
        return text


def _settings(during: Document, last: Document) -> dict[str, Any]:
    """What turns `last` into `during`."""
    found: dict[str, Any] = {}
    for table in stages.TABLES:
        old, new = during.get(table, {}), last.get(table, {})
        if table == "parameters" and old.keys() == new.keys():
            found |= {name: value for name, value in old.items() if value != new[name]}
        elif list(old.items()) != list(new.items()):
            found[table] = old
    for key in (key.removeprefix("time.") for key in stages.KEYS):
        if during["time"].get(key) != last["time"].get(key):
            found[f"time.{key}"] = during["time"][key]
    return found


def _listed(dabs: Sequence[Dab]) -> list[dict[str, Any]]:
    return [dab.model_dump(exclude=set() if dab.at else {"at", "radius"}) for dab in dabs]

"""The solver's side of the page: it carries out requests, and says what is to be shown."""

import base64
import io
import pickle
import zipfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.case.case import about
from crossdiff.case.textfile import parse_toml
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.explore import documents, requests
from crossdiff.explore.course import Course
from crossdiff.explore.documents import Document, as_case, as_text
from crossdiff.explore.drawing import Drawing, levels
from crossdiff.explore.live_run import LiveRun, Snapshot

type Messages = dict[str, Any]
_UNDOS = 20
# Of the steps of an ODE in one frame, no more are drawn.
_MOST_ROWS = 300
# Beside a saved case, the folder of a state from a diagram.
_START = "start"


class Session:
    """`run` is None until a case could be started. An error leaves it at its last good state."""

    def __init__(self, document: Document, meanings: dict[str, str]) -> None:
        self._opened = document, meanings
        self._meanings = meanings
        self.run: LiveRun | None = None
        self._undos: deque[tuple[Snapshot, dict[str, str]]] = deque(maxlen=_UNDOS)
        self._species, self._cut, self._answered = 0, 1.0, 0
        self._drawing: Drawing | None = None
        self._shown: Document | None = None

    @property
    def document(self) -> Document:
        return self.run.course.document if self.run else self._opened[0]

    def open(self, stored: bytes | None) -> None:
        """From the start, or from what `stored` gave in a process that has ended."""
        if stored is None:
            self._start(self.document)
        else:
            snapshot, self._meanings, self._species, self._cut = pickle.loads(stored)
            self._use(LiveRun.restored(snapshot))

    def stored(self) -> bytes | None:
        if self.run is None:
            return None
        return pickle.dumps((self.run.snapshot(), self._meanings, self._species, self._cut))

    def advance(self) -> bool:
        """Returns whether to go on. Data that change with time are meant only up to the end time."""
        with self._running() as run:
            run.advance()
            return not (run.time == run.end and run.case.depends_on_time)

    def carry_out(self, request: requests.Request) -> dict[str, Any]:
        """Returns what the answer holds."""
        self._answered, document = request.number, self.document
        match request:
            case requests.Look():
                self._species, self._cut = request.species, request.cut
            case requests.SetSpeed():
                with self._running() as run:
                    run.change(speed=request.value)
            case requests.Action(kind="save"):
                return self._saved()
            case requests.Action(kind="undo") if self._undos:
                snapshot, self._meanings = self._undos.pop()
                self._use(LiveRun.restored(snapshot))
            case requests.Action(kind="restart"):
                with self._undoable(request):
                    self._start(document)
            case requests.Pick(name=name):
                case = documents.picked(name) if name else None
                with self._undoable(request):
                    self._start(documents.document_of(case) if case else self._opened[0], speed=1.0)
                self._meanings = documents.meanings_of(case) if case else self._opened[1]
            case requests.Brush():
                model = (self.run.case if self.run else as_case(document)).model
                if {dab.species for dab in request.dabs} - {*model.fields[: model.evolving]}:
                    raise InputError("the brush acts only on a species with a time derivative.")
                with self._undoable(request), self._running() as run:
                    run.change(request.dabs)
            case requests.SetParameter(name=name, value=value):
                return self._change(
                    request, documents.with_entry(document, "parameters", name, value)
                )
            case requests.EditEquation(table=table, name=name, text=text):
                return self._change(request, documents.with_entry(document, table, name, text))
            case requests.EditCase():
                return self._change(request, documents.edited(request.text, document))
        return {}

    def go_to(self, request: requests.GoTo, document: Document, start: Document) -> dict[str, Any]:
        self._answered = request.number
        with self._undoable(request):
            self._start(document, start)
        return {}

    def _change(self, request: requests.Request, document: Document) -> dict[str, Any]:
        as_case(document)
        run = self.run
        with self._undoable(request):
            is_new = run is None or not (run.time or run.course.made or run.course.start)
            if run is None or is_new or not run.takes(document):
                self._start(document)
                return {} if is_new else {"note": "This change needs a new start, from t = 0."}
            with self._running():
                run.change(document=document)
        return {}

    def _start(self, document: Document, start: Document | None = None, speed: float = 0.0) -> None:
        speed = speed or (self.run.course.speed if self.run else 1.0)
        with about(as_case(document)):
            self._use(LiveRun.started(Course.of(document, speed, start)))

    def _use(self, run: LiveRun) -> None:
        if self.run:
            self.run.close()
        self.run = run

    @contextmanager
    def _running(self) -> Iterator[LiveRun]:
        if (run := self.run) is None:
            raise InputError("nothing runs yet. Mend the case, or pick another.")
        try:
            with about(run.case):
                yield run
        except Exception:
            self.run = LiveRun.restored(run.good)
            raise

    @contextmanager
    def _undoable(self, request: requests.Request) -> Iterator[None]:
        before = self.run and (self.run.snapshot(), self._meanings)
        yield
        if before and not request.goes_on:
            self._undos.append(before)

    def _saved(self) -> dict[str, Any]:
        """One case file, or with the state from a diagram an archive."""
        if (run := self.run) is None:
            raise InputError("nothing runs yet, so there is nothing to save.")
        text, start = run.saved(), run.course.start
        if not (start and "from" in start):
            return {"suffix": "toml", "file": base64.b64encode(text.encode()).decode()}
        folder, content = Path(start["from"]), io.BytesIO()
        document = parse_toml(text)
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(
                documents.FILE, as_text(document | {"initial": start | {"from": _START}})
            )
            for path in sorted(folder.rglob("*")):
                archive.write(path, _START / path.relative_to(folder))
        return {"suffix": "zip", "file": base64.b64encode(content.getvalue()).decode()}

    def news(self) -> Messages:
        """The frame, after the case and the mesh if those have changed."""
        found: Messages = {}
        if self.document is not self._shown:
            self._shown, found["case"] = self.document, self._about_case()
        if self.run is None:
            return found
        space, drawing = self.run.solution.system.space, self._drawing
        if space.dimension and not (
            drawing and drawing.space is space and drawing.cut == self._cut
        ):
            self._drawing = Drawing(space, self._cut)
            found["mesh"] = self._drawing.message()
        elif not space.dimension and "case" in found:
            self._drawing, found["mesh"] = None, {"axes": 0, "dimension": 0}
        return found | {"frame": self._frame(self.run, space)}

    def _about_case(self) -> dict[str, Any]:
        document = self.document
        case = self.run.case if self.run else as_case(document)
        formulas = [
            {"table": table, "name": name, "text": str(text)}
            for table in ("equations", "constraints")
            for name, text in document.get(table, {}).items()
        ]
        given = document.get("parameters", {}).values()
        parameters = [
            {"name": name, "value": value, "meaning": self._meanings.get(name, "")}
            | {"formula": formula if isinstance(formula, str) else ""}
            for (name, value), formula in zip(case.parameters.items(), given, strict=True)
        ]
        return {
            "title": case.title,
            "text": as_text(document),
            "species": case.species,
            "equations": formulas,
            "parameters": parameters,
        }

    def _frame(self, run: LiveRun, space: Space) -> dict[str, Any]:
        solution, count, t = run.solution, len(run.case.species), run.time
        system, values = solution.system, solution.values[:, :count]
        rows, run.rows = run.rows, []
        shown = min(self._species, count - 1)
        low, high = values.min(axis=0), values.max(axis=0)
        if self._drawing is None:
            steps = (np.column_stack([when, np.atleast_2d(at.low)[:, :count]]) for when, at in rows)
            series = np.vstack([*steps, [t, *low]])
            series = series[:: -(len(series) // _MOST_ROWS + 1)][::-1]
            picture: dict[str, Any] = {
                "series": series[np.append(series[:-1, 0] < t, True)].tolist()
            }
        else:
            which = slice(None) if space.axes == 1 else slice(shown, shown + 1)
            drawn = self._drawing.values(values[:, which])
            # Between nodes that are all non-negative, a polynomial may still dip below zero.
            least = np.maximum(drawn.min(axis=1), np.where(low[which] < 0, -np.inf, 0))
            low[which], high[which] = (
                np.minimum(low[which], least),
                np.maximum(high[which], drawn.max(axis=1)),
            )
            picture = {
                "values": levels(drawn, low[which, None], high[which, None]),
                "bounds": system.stretched(t, space.bounds[:, : space.axes]).tolist(),
            }
        return picture | {
            "time": t,
            "span": run.end * run.course.speed,
            "speed": run.course.speed,
            "start": run.course.identity,
            "answered": self._answered,
            "shown": shown,
            "cut": self._cut,
            "low": low.tolist(),
            "high": high.tolist(),
            "mean": (system.integral(values) / system.measure).tolist(),
            "steps": solution.progress.steps,
            "unknowns": system.unknowns,
            "error": float(solution.space_error.latest.max()),
            "warnings": run.warnings(),
            "undos": len(self._undos),
        }

    def subject(self) -> tuple[Document, list[float] | None]:
        """For the analysis: the case, and the means that hold its conserved masses."""
        if self.run is None:
            return self.document, None
        system = self.run.solution.system
        return self.document, (system.integral(self.run.solution.values) / system.measure).tolist()

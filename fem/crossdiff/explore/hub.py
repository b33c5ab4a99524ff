"""Stands between the open pages and the worker processes. Nothing here computes, or waits for long."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from crossdiff.errors import CrossdiffError, InputError
from crossdiff.explore import requests
from crossdiff.explore.diagram import LiveDiagram
from crossdiff.explore.documents import Document
from crossdiff.explore.requests import Request
from crossdiff.explore.viewers import Audience, Viewer
from crossdiff.explore.workers import Worker, WorkerGone, error_text

_FRAMES_A_SECOND = 30
# In seconds: the most of a run that a crash can lose; after how long the page offers to cancel a
# request; and how long the analysis of a case that has since changed may go on.
_STORE_SECONDS, _SLOW_SECONDS, _STALE_SECONDS = 1.0, 1.5, 10.0
_MOST_WAITING = 100
# To cancel this would lose that state.
_RESTORING = "Going back to the last good state"


class Hub:
    def __init__(self, document: Document, meanings: dict[str, str], scratch: Path) -> None:
        self.audience, self._scratch = Audience(), scratch
        self._solver = Worker("crossdiff.explore.session", "Session", document, meanings)
        self._analyst = Worker("crossdiff.explore.theory", "Theory", niceness=5)
        self._diagram: LiveDiagram | None = None
        self._waiting: deque[tuple[Request, Viewer]] = deque()
        self._wake, self._has_changed = asyncio.Event(), asyncio.Event()
        self._subject: tuple[Document, list[float] | None] = document, None
        self._stored: bytes | None = None
        self._stored_at = 0.0
        self._status: dict[str, Any] = {"playing": True, "busy": "", "error": ""}

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        tasks = [asyncio.create_task(self._solve()), asyncio.create_task(self._analyse())]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            if self._diagram:
                await self._diagram.stop()
            await asyncio.gather(self._solver.close(), self._analyst.close())

    async def take(self, request: Request, viewer: Viewer) -> None:
        match request:
            case requests.Signal(kind="seen"):
                viewer.has_seen()
            case requests.Signal(kind="play" | "pause"):
                self._say(playing=request.kind == "play", error="")
            case requests.Signal(kind="cancel"):
                self._cancel()
            case requests.Signal():
                if self._diagram:
                    await self._diagram.stop()
            case requests.DrawDiagram():
                await self._draw_diagram(request)
            case _:
                self._queue(request, viewer)
        self.wake()

    def wake(self) -> None:
        self._wake.set()

    def _queue(self, request: Request, viewer: Viewer) -> None:
        if isinstance(request, requests.Pick | requests.EditCase | requests.EditEquation):
            self._cancel()  # whatever is slow, this replaces it
        if self._waiting and (both := requests.joined(self._waiting[-1][0], request)):
            self._waiting[-1] = both, viewer
        elif len(self._waiting) < _MOST_WAITING:
            self._waiting.append((request, viewer))
        else:
            viewer.answer(request.number, error="the solver is busy. Wait, or cancel what it does.")

    def _can_cancel(self) -> bool:
        return self._status["busy"] not in ("", _RESTORING)

    def _cancel(self) -> None:
        if self._can_cancel():
            while self._waiting:
                request, viewer = self._waiting.popleft()
                viewer.answer(request.number, error="cancelled.")
            self._solver.stop()

    def _say(self, **entries: Any) -> None:
        self._status |= entries
        self.audience.show({"status": self._status | {"can_cancel": self._can_cancel()}})

    async def _call(self, doing: str, method: str, *arguments: Any) -> Any:
        timer = asyncio.get_running_loop().call_later(_SLOW_SECONDS, lambda: self._say(busy=doing))
        try:
            return await self._solver.call(method, *arguments)
        finally:
            timer.cancel()
            if self._status["busy"]:
                self._say(busy="")

    async def _solve(self) -> None:
        self._say()
        await self._open()
        while True:
            self._wake.clear()
            started = time.monotonic()
            try:
                if self._waiting:
                    await self._carry_out(*self._waiting.popleft())
                if self._status["playing"] and self.audience.wants_frames():
                    await self._advance()
                    if not self._waiting:
                        await asyncio.sleep(started + 1 / _FRAMES_A_SECOND - time.monotonic())
                elif not self._waiting:
                    await self._wake.wait()
            except CrossdiffError:  # the process has gone, or cannot even show its state
                self._solver.stop()
                await self._open()

    async def _open(self) -> None:
        """In a new process. If the run cannot be had there, the case is shown without one."""
        try:
            try:
                doing = _RESTORING if self._stored else "Starting the solver"
                await self._call(doing, "open", self._stored)
            except CrossdiffError as error:
                self._say(playing=False, error=error_text(error))
            await self._show_news()
        except CrossdiffError as error:
            self._say(playing=False, error=error_text(error))

    async def _store(self) -> None:
        self._stored = await self._call("Keeping the state", "stored") or self._stored
        self._stored_at = time.monotonic()

    async def _show_news(self, has_other_masses: bool = False) -> None:
        self.audience.show(news := await self._call("Drawing", "news"))
        if has_other_masses or "case" in news:
            self._subject = await self._call("Measuring", "subject")
            self._has_changed.set()

    async def _advance(self) -> None:
        if time.monotonic() - self._stored_at > _STORE_SECONDS:
            await self._store()
        try:
            if not await self._call("Taking a step", "advance"):
                self._say(playing=False)
        except CrossdiffError as error:
            self._say(playing=False, error=error_text(error))
            if isinstance(error, WorkerGone):
                raise
        await self._show_news()

    async def _carry_out(self, request: Request, viewer: Viewer) -> None:
        try:
            await self._store()
            if isinstance(request, requests.GoTo):
                if self._diagram is None:
                    raise InputError("there is no diagram.")
                answer = await self._call(
                    "Going there", "go_to", request, *self._diagram.state_at(request)
                )
            else:
                answer = await self._call("Applying the change", "carry_out", request)
            await self._store()
        except (CrossdiffError, OSError) as error:
            viewer.answer(request.number, error=error_text(error))
            if isinstance(error, WorkerGone):
                raise
        else:
            viewer.answer(request.number, **answer)
            if self._status["error"] and request.kind not in ("look", "save"):
                self._say(playing=request.kind != "undo", error="")
        await self._show_news(request.kind in ("brush", "undo", "restart"))

    async def _analyse(self) -> None:
        """Always the latest case: those that a drag passes through meanwhile are skipped."""
        self._has_changed.set()
        while await self._has_changed.wait():
            self._has_changed.clear()
            work = asyncio.create_task(self._show_theory(*self._subject))
            try:
                while not (await asyncio.wait([work], timeout=_STALE_SECONDS))[0]:
                    if self._has_changed.is_set():
                        self._analyst.stop()
            finally:
                work.cancel()

    async def _show_theory(self, document: Document, means: list[float] | None) -> None:
        pending = {"theory": {"refusal": "Analysing..."}}
        timer = asyncio.get_running_loop().call_later(_SLOW_SECONDS, self.audience.show, pending)
        try:
            pictures = await self._analyst.call("equations", document)
            texts = [
                str(text)
                for table in ("equations", "constraints")
                for text in document.get(table, {}).values()
            ]
            self.audience.show({"typeset": {"texts": texts, "pictures": pictures}})
            self.audience.show({"theory": await self._analyst.call("analysis", document, means)})
        except CrossdiffError as error:
            # Its advice names a command, which is no help here.
            self.audience.show({"theory": {"refusal": error_text(error).partition(" Use `")[0]}})
        finally:
            timer.cancel()

    async def _draw_diagram(self, request: requests.DrawDiagram) -> None:
        while old := self._diagram:
            self._diagram = None
            await old.remove()
        if case := self.audience.latest.get("case"):
            self._diagram = LiveDiagram(
                request,
                self._subject[0],
                case,
                self._scratch,
                lambda shown: self.audience.show({"diagram": shown}),
            )

"""The open pages. Each gets the latest message of each kind, so a slow one never builds up a queue."""

import asyncio
from collections import deque
from typing import Any

# The solver waits once a page is this many frames behind; so also while its tab is hidden.
_FRAMES_AHEAD = 3
_MOST_ANSWERS = 200


class Viewer:
    def __init__(self, latest: dict[str, Any]) -> None:
        self._unsent, self._answers = dict(latest), deque[dict[str, Any]](maxlen=_MOST_ANSWERS)
        self._has_news, self.unseen = asyncio.Event(), 0
        self._has_news.set()

    def show(self, messages: dict[str, Any]) -> None:
        self._unsent |= messages
        self._has_news.set()

    def answer(self, number: int, **entries: Any) -> None:
        self._answers.append({"number": number, **entries})
        self._has_news.set()

    def has_seen(self) -> None:
        self.unseen = max(self.unseen - 1, 0)

    async def next_message(self) -> dict[str, Any]:
        await self._has_news.wait()
        self._has_news.clear()
        message, self._unsent = self._unsent | {"answers": list(self._answers)}, {}
        self._answers.clear()
        self.unseen += "frame" in message
        return message


class Audience:
    def __init__(self) -> None:
        self.latest: dict[str, Any] = {}
        self._viewers: list[Viewer] = []

    def join(self) -> Viewer:
        self._viewers.append(Viewer(self.latest))
        return self._viewers[-1]

    def leave(self, viewer: Viewer) -> None:
        self._viewers.remove(viewer)

    def show(self, messages: dict[str, Any]) -> None:
        self.latest |= messages
        for viewer in self._viewers:
            viewer.show(messages)

    def wants_frames(self) -> bool:
        return any(viewer.unseen < _FRAMES_AHEAD for viewer in self._viewers)

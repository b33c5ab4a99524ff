"""Lets the points of a sweep share what they have in common, such as their mesh.

Outside `remembering` nothing is kept, as a mesh may fill much of the memory.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any

_latest: ContextVar[dict[Any, tuple[Any, Any]] | None] = ContextVar("latest", default=None)


@contextlib.contextmanager
def remembering() -> Iterator[None]:
    token = _latest.set({})
    try:
        yield
    finally:
        _latest.reset(token)


def remembered[T](make: Callable[..., T]) -> Callable[..., T]:
    """Gives its latest result again for equal arguments. No caller may change that result."""

    @functools.wraps(make)
    def recall(*arguments: Hashable) -> T:
        if (latest := _latest.get()) is None:
            return make(*arguments)
        if make not in latest or latest[make][0] != arguments:
            latest[make] = arguments, make(*arguments)
        result: T = latest[make][1]
        return result

    return recall

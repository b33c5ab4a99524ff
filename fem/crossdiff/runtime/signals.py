"""Turns a signal into a request to stop, and leaves the process's handlers as they were."""

import contextlib
import ctypes
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from types import FrameType

from crossdiff.runtime.launcher import in_notebook

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# More than any system's `struct sigaction`, which is only stored and handed back.
_ACTION_BYTES = 512


@contextlib.contextmanager
def handlers_kept(numbers: Iterable[int]) -> Iterator[None]:
    """Puts back what the system has for these signals: Python cannot see a handler set from C."""
    sigaction = ctypes.CDLL(None).sigaction
    actions = {number: ctypes.create_string_buffer(_ACTION_BYTES) for number in numbers}
    for number, action in actions.items():
        sigaction(number, None, action)
    try:
        yield
    finally:
        for number, action in actions.items():
            sigaction(number, action, None)


@contextlib.contextmanager
def processor_limit(seconds: float) -> Iterator[None]:
    """Raises `TimeoutError` inside after so much computing. Only the main thread can be stopped."""

    def stop(number: int, frame: FrameType | None) -> None:
        raise TimeoutError

    with contextlib.ExitStack() as undo:
        is_free = signal.getsignal(signal.SIGVTALRM) == signal.SIG_DFL
        if is_free and threading.current_thread() is threading.main_thread():
            undo.callback(signal.signal, signal.SIGVTALRM, signal.signal(signal.SIGVTALRM, stop))
            undo.callback(signal.setitimer, signal.ITIMER_VIRTUAL, 0)
            signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        yield


def claimed_signals() -> list[int]:
    """Those that the process ignores or handles."""
    return [n for n in signal.valid_signals() if signal.getsignal(n) != signal.SIG_DFL]


def note_interruption(message: str) -> None:
    """A notebook goes on to its next cell, where a part of a result might pass for the whole."""
    if in_notebook():
        print(message, file=sys.stderr)


class StopRequest:
    """A context manager; `signal` is the number of the one that came, or 0.

    An ignored signal stays ignored. A hang-up is taken only where it would end the process, as
    scripts give it other meanings.
    """

    def __init__(self) -> None:
        self.signal = 0
        self._undo = contextlib.ExitStack()

    def __enter__(self) -> "StopRequest":
        if threading.current_thread() is threading.main_thread():
            self._undo.enter_context(handlers_kept(_SIGNALS))
            for number in _SIGNALS:
                self._take(number)
        return self

    def __exit__(self, *error: object) -> None:
        self._undo.close()

    def _take(self, number: int) -> None:
        previous = signal.getsignal(number)
        is_ours = isinstance(getattr(previous, "__self__", None), StopRequest)
        if previous is None or (number == signal.SIGHUP and callable(previous) and not is_ours):
            return
        # Ignoring it anew undoes the handler of a PETSc that the script itself has started.
        signal.signal(number, previous if previous == signal.SIG_IGN else self._note)
        self._undo.callback(signal.signal, number, previous)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.signal = number

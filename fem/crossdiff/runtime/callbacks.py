"""Lets a PETSc object call into Python, and both be freed afterwards.

Python's collector cannot see a cycle through PETSc. An owner that its callback holds would never be
freed, nor its mesh, nor their communicators, of which MPI has about two thousand.
"""

import weakref
from collections.abc import Callable
from typing import Any

from crossdiff.runtime.libraries import PETSc

_contexts: weakref.WeakSet[Any] = weakref.WeakSet()


def weakly(method: Callable[..., Any]) -> Callable[..., Any]:
    owner, function = weakref.proxy(method.__self__), method.__func__  # type: ignore[attr-defined]
    return lambda *arguments: function(owner, *arguments)


class _Product:
    def __init__(self, owner: Any) -> None:
        self.mult = weakly(owner.mult)


def matrix_of(owner: Any, sizes: tuple[int, int], comm: Any) -> Any:
    """The PETSc matrix of its `mult`. `sizes` are this rank's rows and all rows."""
    return PETSc.Mat().createPython((sizes, sizes), _Product(owner), comm=comm)


def set_context(pc: Any, context: Any) -> None:
    """The PC holds it, so it must not hold the PC."""
    _contexts.add(context)
    pc.setType("python")
    pc.setPythonContext(context)


def free_dropped(comm: Any) -> None:
    """On several ranks, PETSc frees what Python has dropped only when all of them call this."""
    held = [*_contexts]  # PETSc loses what is dropped while it cleans up
    PETSc.garbage_cleanup(comm)
    held.clear()

"""Where a computation writes: no earlier results are lost, and no two writers share a folder."""

import atexit
import functools
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, Self

from crossdiff.case.case import Case
from crossdiff.errors import InputError
from crossdiff.results.layout import (
    CASE,
    CHECKPOINT,
    FIGURES,
    FRAMES,
    SERIES,
    SOLUTION,
    SUMMARY,
    read_json,
    remove,
)
from crossdiff.results.lock import take_lock
from crossdiff.results.reading import Result, open_result
from crossdiff.runtime.ranks import THIS_RANK, on_root, own_communicator

# What any command may leave in a results folder, and so what --overwrite removes.
_ENTRIES = (
    *(SOLUTION, CHECKPOINT, SERIES, FRAMES, FIGURES, CASE, "check.csv"),
    *("branches", "branches.csv", "points.csv", "solutions", "sweep.csv", "points", ".finer"),
    *("curves", "curves.csv"),
)


class _Claim:
    """The lock on a folder whose contents may be replaced."""

    def __init__(self, folder: Path, overwrite: bool = False, resume: bool = False) -> None:
        self.folder, self._lock = folder, take_lock(folder)
        try:
            self._check(overwrite or resume)
        except InputError:
            self.release()
            raise

    def _check(self, may_reuse: bool) -> None:
        present = [name for name in (SUMMARY, *_ENTRIES) if os.path.lexists(self.folder / name)]
        if not present:
            return
        try:
            read_json(self.folder / SUMMARY)
        except InputError:
            raise InputError(
                f"{self.folder / present[0]} is in the way, and this crossdiff did not write it. "
                "Choose another --out."
            ) from None
        if not may_reuse:
            raise InputError(
                f"{self.folder} already holds results. Choose another --out, or pass --overwrite "
                "to replace them; a run, a sweep or a diagram can also go on with --resume."
            )

    def release(self) -> None:
        self._lock.close()


def _temporary_folder(comm: Any) -> Path:
    """Removed at exit. Ranks on several machines share the working directory, not /tmp."""

    def make() -> Path:
        folder = tempfile.mkdtemp(prefix=".crossdiff-", dir="." if comm.size > 1 else None)
        atexit.register(shutil.rmtree, Path(folder).absolute(), ignore_errors=True)
        return Path(folder).absolute()

    return on_root(comm, make)


class OutputFolder:
    """A folder, with the ranks that fill it. All of them make each call; the first one writes.

    As a context manager it gives up the `claim` made inside.
    """

    def __init__(
        self,
        out: str | os.PathLike[str] | None,
        comm: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        holding: str = "run",
    ) -> None:
        if resume and (overwrite or out is None):
            raise InputError(
                f"resuming needs the folder of the {holding}, and excludes overwriting it."
            )
        self.comm, self.overwrite, self.resume = own_communicator(comm), overwrite, resume
        self.path = _temporary_folder(self.comm) if out is None else Path(out)
        self._locks: list[_Claim] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for lock in self._locks or ():
            lock.release()
        self._locks = None

    def once[T](self, work: Callable[[], T]) -> T:
        """Reading or writing that one rank does for all."""
        return on_root(self.comm, work)

    def claim(self) -> None:
        if self._locks is None:
            self._locks = locks = []
            self.once(lambda: locks.append(_Claim(self.path, self.overwrite, self.resume)))

    def clear(self) -> None:
        """Remove earlier results. The summary stays, as the mark of whose folder this is."""
        self.claim()
        self.once(lambda: remove(self.path / name for name in _ENTRIES))

    def refuse_as_source(self, case: Case) -> None:
        source = case.initial and case.initial.source
        if (
            source
            and not self.resume
            and source.is_dir()
            and source.is_relative_to(self.path.resolve())
        ):
            raise InputError(
                f"[initial] from: {self.path} is also the output folder. Choose another --out."
            )

    def open(self) -> Result:
        self.comm.Barrier()
        result = open_result(self.path)
        self.comm.Barrier()  # no rank may start to change the folder while another is reading it
        return result


def alone_without_a_mesh[**P, T](
    work: Callable[Concatenate[Case, OutputFolder, P], T],
) -> Callable[Concatenate[Case, OutputFolder, P], T]:
    """An ODE has nothing to share out, so one rank does the work, and all get its result."""

    @functools.wraps(work)
    def shared(case: Case, folder: OutputFolder, /, *more: P.args, **named: P.kwargs) -> T:
        if case.domain is not None or folder.comm.size == 1:
            return work(case, folder, *more, **named)
        own = OutputFolder(folder.path, THIS_RANK, folder.overwrite, folder.resume)
        return folder.once(lambda: work(case, own, *more, **named))

    return shared

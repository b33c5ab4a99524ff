"""An ensemble's folder: that of a run, whose fields are each species' mean and its variance.

The ranks run groups of members, each alone. Their moments are joined in the order of the seeds, so
the result does not depend on the number of ranks.
"""

import io
import itertools
import json
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.discrete.extent import measure_extent
from crossdiff.discrete.problem import Problem, prepare
from crossdiff.errors import CrossdiffError, InputError
from crossdiff.results import layout
from crossdiff.results.fields import reading
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.run.resuming import field_digests, mesh_digest, same_case
from crossdiff.results.starting_data import starting_state
from crossdiff.results.writing import ResultWriter
from crossdiff.runtime.launcher import has_terminal
from crossdiff.runtime.ranks import THIS_RANK, rest_until_all_arrive, together
from crossdiff.runtime.signals import StopRequest
from crossdiff.stepping.members import Moments

_MOMENTS = f"{layout.CHECKPOINT}/moments.npz"
_ARRAYS = ("mean", "squares")
_CHECKPOINT_SECONDS = 10.0

type _Run = Callable[[range], Moments | signal.Signals]


def stored_members(folder: OutputFolder) -> int | None:
    """How many members were asked of the ensemble that is to be resumed, if it is one."""

    def read() -> int | None:
        if not (folder.resume and (folder.path / layout.SUMMARY).exists()):
            return None
        return layout.read_json(folder.path / layout.SUMMARY).get("ensemble", {}).get("wanted")

    return folder.once(read)


class EnsembleFolder:
    def __init__(self, case: Case, members: int, folder: OutputFolder) -> None:
        """The case is checked in full before the folder is touched."""
        self.folder, self._members, self._started = folder, members, time.perf_counter()
        self.moments: Moments | None = None
        if folder.resume:
            folder.claim()
            self.moments = folder.once(self._read)
        with together(folder.comm):
            case = self._continued(case) if self.moments else case
            self.problem: Problem = replace(prepare(case, THIS_RANK, in_time=True), planner=None)
            starting_state(self.problem)
        folder.claim()
        if self.moments is None:
            folder.clear()
        self._setup = time.perf_counter() - self._started

    @property
    def done(self) -> int:
        return self.moments.members if self.moments else 0

    def fill(self, run: _Run, groups: Sequence[range], bar: bool) -> None:
        """Leaves the status 'completed' or 'interrupted', or 'failed' and raises."""
        self._store("running")
        try:
            with StopRequest() as stop:
                for found in self._shared(run, groups, stop, bar):
                    self.moments = self.moments.joined(found) if self.moments else found
        except CrossdiffError as error:
            self._store("failed", error=str(error))
            raise
        if self.done < self._members:
            self._store("interrupted", signal=self._signal.name)
        else:
            self._store("completed")

    def _shared(
        self, run: _Run, groups: Sequence[range], stop: StopRequest, bar: bool
    ) -> Iterator[Moments]:
        from tqdm import tqdm

        comm, saved = self.folder.comm, time.perf_counter()
        rounds = list(itertools.batched(groups, comm.size))
        for jobs in tqdm(
            rounds, desc="ensemble", leave=False, disable=not (bar and has_terminal())
        ):
            with together(comm):
                try:
                    if comm.rank == 0 and time.perf_counter() > saved + _CHECKPOINT_SECONDS:
                        self._write_moments()
                        saved = time.perf_counter()
                    mine: Moments | signal.Signals | None = None
                    if comm.rank < len(jobs):
                        mine = signal.Signals(stop.signal) if stop.signal else run(jobs[comm.rank])
                finally:
                    rest_until_all_arrive(comm)
            for found in comm.allgather(mine)[: len(jobs)]:
                if isinstance(found, signal.Signals):
                    self._signal = found
                    return
                yield found

    def _read(self) -> Moments | None:
        path = self.folder.path / _MOMENTS
        if not path.exists():
            if any(path.parent.glob("*.npy")):
                raise InputError(
                    f"{self.folder.path} holds a single run, and no ensemble to resume."
                )
            return None
        with reading(path), np.load(path) as file:
            return Moments(**json.loads(str(file["rest"])), **{key: file[key] for key in _ARRAYS})

    def _continued(self, case: Case) -> Case:
        path = self.folder.path
        if self._members < self.done:
            raise InputError(f"the ensemble in {path} already has {self.done} members.")
        if case.time != load_case(path / layout.CASE).time:
            raise InputError(
                f"[time]: this differs from the ensemble in {path}. It keeps no member's state, so "
                "resuming can add members but not time."
            )
        return same_case(case, path)

    def _write_moments(self) -> None:
        if (moments := self.moments) is None:
            return
        entries = {each.name: getattr(moments, each.name) for each in fields(moments)}
        arrays, content = {key: entries.pop(key) for key in _ARRAYS}, io.BytesIO()
        np.savez(content, rest=json.dumps(entries), **arrays)
        (path := self.folder.path / _MOMENTS).parent.mkdir(exist_ok=True)
        with layout.replacing(path, durable=True) as draft:
            draft.write_bytes(content.getbuffer())

    def _store(self, status: str, **extra: Any) -> None:
        self.folder.once(lambda: self._write(status, extra))

    def _write(self, status: str, extra: dict[str, Any]) -> None:
        problem, moments, path = self.problem, self.moments, self.folder.path
        case, system = problem.case, problem.system
        assert case.time is not None and case.initial is not None
        self._write_moments()
        layout.remove([path / layout.FRAMES, path / layout.FIGURES, path / "check.csv"])
        ensemble: dict[str, Any] = {
            "members": self.done,
            "wanted": self._members,
            "first_seed": case.initial.seed,
        }
        summary = {
            "mesh_sha256": mesh_digest(case),
            "fields_sha256": field_digests(case),
            "ranks": self.folder.comm.size,
            "ensemble": ensemble,
        }
        names = (*case.species, *(f"{name}_variance" for name in case.species))
        writer = ResultWriter(path, system, summary, problem.resolved_text(), names=names)
        if moments and status != "running":
            both = np.concatenate([moments.mean, moments.variance], axis=2)
            for t, values in zip(case.time.saves, both[:, :-1], strict=True):
                writer.add_row(t, measure_extent(system, values))
                writer.add_frame(t, values)
            of_means = {"mean": moments.mean[:, -1], "variance": moments.variance[:, -1]}
            ensemble |= {
                key: dict(zip(case.species, values.T.tolist(), strict=True))
                for key, values in of_means.items()
            }
            is_never_negative = (both >= 0).all(axis=(0, 1))
            extra = extra | {
                "time": case.time.end,
                "steps": moments.steps,
                "tolerance": moments.tolerance,
                "error_estimate": moments.error_estimate,
                "non_negative": list(itertools.compress(names, is_never_negative)),
                "warnings": list(moments.warnings),
            }
        elapsed = time.perf_counter() - self._started
        timings = {"setup": self._setup, "solve": elapsed - self._setup}
        writer.update_summary(status=status, timings=timings, **extra)

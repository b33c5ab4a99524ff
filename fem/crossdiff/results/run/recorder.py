"""Keeps a run in its folder, and takes it up again from there."""

import time
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.problem import Problem
from crossdiff.results.layout import is_flushing_postponed
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.run.checkpoint import Checkpoint, read_checkpoint, rewind, write_checkpoint
from crossdiff.results.run.resuming import field_digests, mesh_digest, resumed_state
from crossdiff.results.writing import ResultWriter
from crossdiff.stepping.run_state import RunState


class RunRecorder:
    def __init__(self, folder: OutputFolder) -> None:
        self.folder, self.path, self._started = folder, folder.path, time.perf_counter()
        self._resumed: Checkpoint | None = None

    def stored_state(self, case: Case) -> RunState | None:
        """Where the run in the folder stands, if it has a checkpoint."""
        self.folder.claim()
        self._resumed = read_checkpoint(self.path, len(case.model.fields))
        return resumed_state(case, self.folder, self._resumed) if self._resumed else None

    def begin(self, state: RunState) -> None:
        """Drop earlier results, or those after the checkpoint."""
        folder, problem, checkpoint = self.folder, state.problem, self._resumed
        if checkpoint is None:
            folder.clear()
        else:
            folder.once(lambda: rewind(self.path, checkpoint))
        summary = {
            "mesh_sha256": folder.once(lambda: mesh_digest(problem.case)),
            "fields_sha256": folder.once(lambda: field_digests(problem.case)),
            "noise": [term.species for term in problem.case.noise],
            "time": state.progress.time,
            "steps": state.progress.steps,
        }
        frames = checkpoint.frames if checkpoint else None
        self._writer = ResultWriter(
            self.path, problem.system, summary, problem.resolved_text(), frames
        )
        self._setup = time.perf_counter() - self._started

    @property
    def frames(self) -> int:
        return self._writer.frames

    def use_mesh(self, problem: Problem, time: float) -> None:
        if problem.system is not self._writer.system:
            self._writer.use_mesh(problem.system, time)
        self._writer.follow_growth(time)

    def add_row(self, time: float, extent: Extent) -> None:
        self._writer.add_row(time, extent)

    def add_frame(self, time: float, values: Array) -> None:
        self._writer.add_frame(time, values)

    def add_checkpoint(self, state: RunState) -> None:
        if state.progress.steps == 0 and is_flushing_postponed():  # nobody would go on from it
            return
        found = {"densities": state.densities, "worst": state.worst, "notes": state.notes}
        signs = {"sizes": state.sizes, "kept": state.kept}
        ledgers = {"space_error": _plain(state.space_error), "balance": _plain(state.balance)}
        values, entries = state.values, _plain(state.progress) | found | signs | ledgers
        if past := state.past:
            values = np.hstack([values, *past.values])
            entries["past"] = {
                "times": past.times,
                "segments": past.segments,
                "columns": values.shape[1] - state.values.shape[1],
            }
        write_checkpoint(self._writer, values, entries)

    def update_summary(self, timings: Mapping[str, float], **entries: Any) -> None:
        self._writer.update_summary(timings={"setup": self._setup, **timings}, **entries)


def _plain(record: Any) -> dict[str, Any]:
    return {key: np.asarray(value).tolist() for key, value in asdict(record).items()}

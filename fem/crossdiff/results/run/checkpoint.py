"""Checkpoints. One exists once state.json names it, which happens after its pieces are on disk."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.results import layout, vtk
from crossdiff.results.fields import StoredField, reading
from crossdiff.results.writing import ResultWriter
from crossdiff.runtime.ranks import together

_STATE = "state.json"


@dataclass(frozen=True)
class Checkpoint:
    """`frames` and `series_bytes` say how much of the other files was written by then."""

    field: StoredField
    progress: dict[str, Any]
    frames: int
    series_bytes: int
    listed: list[tuple[float, str]] | None = None
    """The frames of solution.pvd, which each later frame rewrites without waiting for the disk."""


def write_checkpoint(writer: ResultWriter, state: Array, progress: dict[str, Any]) -> None:
    comm, folder = writer.comm, writer.folder / layout.CHECKPOINT
    name = f"{Path(writer.sitting).name}-{progress['steps']}"
    values, is_flushed = writer.system.space.on_patch(state), not layout.is_flushing_postponed()
    with together(comm):
        folder.mkdir(exist_ok=True)
        content = io.BytesIO()  # np.save to a file hides that the disk is full
        np.save(content, values)
        with layout.replacing(folder / f"{name}_{comm.rank}.npy", durable=True) as draft:
            draft.write_bytes(content.getbuffer())
        layout.flush_written(writer.folder)
    with together(comm):
        if comm.rank == 0:
            writer.flush_rows()
            layout.flush_to_disk(writer.folder / layout.SERIES)
            document = {
                "name": name,
                "mesh": writer.sitting,
                "frames": writer.frames,
                "listed": vtk.read_series(writer.folder / layout.SOLUTION),
                "series_bytes": (writer.folder / layout.SERIES).stat().st_size,
                "progress": progress,
                "flushed": is_flushed,
            }
            layout.write_json(folder / _STATE, document, durable=True)
            layout.remove(p for p in folder.glob("*.npy") if not p.name.startswith(f"{name}_"))


def has_flushed_checkpoint(run: Path) -> bool:
    """Whether there is one that a loss of power has left whole, with all that it names."""
    try:
        return bool(layout.read_json(run / layout.CHECKPOINT / _STATE).get("flushed", True))
    except InputError:
        return False


def read_checkpoint(run: Path, width: int) -> Checkpoint | None:
    folder = run / layout.CHECKPOINT
    if not (folder / _STATE).exists():
        return None
    document = layout.read_json(folder / _STATE)

    def values(rank: int) -> Array:
        with reading(path := folder / f"{document['name']}_{rank}.npy"):
            return np.asarray(np.load(path))

    with reading(folder / _STATE):
        width += document["progress"].get("past", {}).get("columns", 0)
        field = StoredField(run / document["mesh"], values, width, is_box=False)
        counts = document["frames"], document["series_bytes"]
        return Checkpoint(field, document["progress"], *counts, document.get("listed"))


def rewind(run: Path, checkpoint: Checkpoint) -> None:
    """Drop the rows after the checkpoint, and what a finished run made of them."""
    path = run / layout.SERIES
    if not path.is_file() or path.stat().st_size < checkpoint.series_bytes:
        raise InputError(f"{path} is missing or has been cut short, so the run cannot go on.")
    os.truncate(path, checkpoint.series_bytes)
    if checkpoint.listed is not None:
        vtk.write_series(run / layout.SOLUTION, checkpoint.listed)
    layout.remove([run / layout.FIGURES, run / "check.csv"])

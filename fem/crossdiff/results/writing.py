"""Writes a results folder as a computation goes. Each rank writes its own part of a frame.

A frame exists once solution.pvd lists it, which happens after all its pieces are whole.
"""

from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.system import System
from crossdiff.results import vtk
from crossdiff.results.documents import store_case
from crossdiff.results.fields import write_patch
from crossdiff.results.layout import FRAMES, SERIES, SOLUTION, SUMMARY, write_json, write_text
from crossdiff.results.meshes import write_layout
from crossdiff.runtime.petsc_environment import outer_options
from crossdiff.runtime.ranks import on_root, together
from crossdiff.runtime.versions import versions


def _as_lines(table: Array) -> str:
    """Equal columns, as an ODE has them, are turned into text only once."""
    texts: list[list[str]] = []
    for number, column in enumerate(table.T):
        is_repeat = number and np.array_equal(column, table[:, number - 1])
        texts.append(texts[-1] if is_repeat else [*map(repr, column.tolist())])
    return "".join(",".join(row) + "\n" for row in zip(*texts, strict=True))


class ResultWriter:
    """`frames` is how many the folder keeps from before; None starts it anew.

    `names` are those of the fields, if they are not the species.
    """

    def __init__(
        self,
        folder: Path,
        system: System,
        summary: dict[str, Any],
        case_text: str,
        frames: int | None = None,
        names: tuple[str, ...] | None = None,
    ) -> None:
        self.folder, self.system, self.comm = folder, system, system.comm
        self.frames, space = frames or 0, system.space
        self.names = names or system.case.species
        self.summary = {
            "kind": "run",
            "status": "running",
            "title": system.case.title,
            "time": 0.0,
            "steps": 0,
            "species": self.names,
            "unknowns": system.unknowns,
            "measure": system.measure,
            "dimension": space.dimension,
            "axes": space.axes,
            "box": bool(space.dimension and space.domain.is_box),
            "bounds": space.bounds[:, : space.axes].tolist(),
            "grows": system.case.growth is not None,
            "degree": space.degree,
            "path": system.path,
            "ranks": self.comm.size,
            "versions": versions(),
            "petsc_environment": outer_options(),
            "warnings": [],
        } | summary
        self._rows: list[Array] = []
        on_root(self.comm, lambda: self._start(case_text, frames is None))
        self.use_mesh(system, self.summary["time"])

    def follow_growth(self, t: float) -> None:
        if self.system.case.growth and t != self._stretched_at:
            self.use_mesh(self.system, t)

    def use_mesh(self, system: System, t: float) -> None:
        """Each mesh has its own subfolder. So has each resumption, as it may have other ranks."""
        self.system, space = system, system.space
        self._stretched_at, patch = t, system.patch_at(t)
        self.summary |= {
            "unknowns": system.unknowns,
            "measure": system.measure * system.volume(t)[0],
        }
        if system.case.growth:
            boxes = np.vstack(
                [system.stretched(s, space.bounds[:, : space.axes]) for s in np.linspace(0, t, 17)]
            )
            self.summary["bounds"] = [boxes.min(axis=0).tolist(), boxes.max(axis=0).tolist()]
        centre = space.domain.origin if space.dimension else (0, 0, 0)
        self._pieces = vtk.PieceWriter(patch, self.names, centre)
        self._filled = np.flatnonzero(self.comm.allgather(self._pieces.cells))
        self.sitting = on_root(self.comm, self._new_subfolder)
        with together(self.comm):
            if self._pieces.cells:
                write_patch(self.folder / self.sitting, self.comm.rank, patch)
            if space.layout and self.comm.rank == 0:
                write_layout(self.folder / self.sitting, space.layout)

    def _start(self, case_text: str, anew: bool) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        write_json(self.folder / SUMMARY, self.summary)
        store_case(self.folder, self.system.case, case_text)
        kept = [] if anew else vtk.read_series(self.folder / SOLUTION)[: self.frames]
        vtk.write_series(self.folder / SOLUTION, kept)
        if anew:
            kinds = ("min", "max", "mean", "total")
            columns = [f"{name}_{kind}" for name in self.names for kind in kinds]
            write_text(self.folder / SERIES, ",".join(["t", *columns]) + "\n")

    def _new_subfolder(self) -> str:
        earlier = [int(p.name) for p in self.folder.glob(f"{FRAMES}/*") if p.name.isdigit()]
        sitting = f"{FRAMES}/{max(earlier, default=-1) + 1}"
        (self.folder / sitting).mkdir(parents=True)
        return sitting

    def add_row(self, time: Any, extent: Extent) -> None:
        """Or, for an ODE, a row for each of several times."""
        if self.comm.rank == 0:
            mean = extent.total / self.system.measure
            columns = [extent.low, extent.high, mean, extent.total * self.system.volume(time)[0]]
            rows = np.stack(columns, axis=-1)[..., : len(self.names), :].reshape(np.size(time), -1)
            self._rows.append(np.column_stack([time, rows]))

    def flush_rows(self) -> None:
        """Call this on rank 0, within `together`."""
        try:
            with (self.folder / SERIES).open("a", encoding="utf-8") as series:
                series.write(_as_lines(np.vstack(self._rows)) if self._rows else "")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.folder / SERIES)) from None
        self._rows.clear()

    def add_frame(self, time: float, state: Array) -> None:
        self.follow_growth(time)
        values = self.system.space.on_patch(state[:, : len(self.names)])
        stem = f"{self.sitting}/{self.frames:06d}"
        parallel = self.comm.size > 1
        file = f"{stem}.pvtu" if parallel else f"{stem}.vtu"
        with together(self.comm):
            if self._pieces.cells:
                piece = f"{stem}_{self.comm.rank}.vtu" if parallel else file
                self._pieces.write(self.folder / piece, values)
        with together(self.comm):
            if self.comm.rank == 0:
                if parallel:
                    pieces = (f"{self.frames:06d}_{rank}.vtu" for rank in self._filled)
                    vtk.write_parallel_frame(self.folder / file, pieces, self.names)
                self.flush_rows()
                vtk.extend_series(self.folder / SOLUTION, time, file)
        self.frames += 1

    def update_summary(self, **entries: Any) -> None:
        self.summary |= entries
        with together(self.comm):
            if self.comm.rank == 0:
                self.flush_rows()
                write_json(self.folder / SUMMARY, self.summary)

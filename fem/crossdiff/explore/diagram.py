"""The page's bifurcation diagram: it grows in a folder, and a click takes a state from it."""

import asyncio
import csv
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from crossdiff.errors import CrossdiffError, InputError
from crossdiff.explore.documents import Document, with_entry
from crossdiff.explore.requests import DrawDiagram, GoTo
from crossdiff.explore.workers import Worker, error_text
from crossdiff.results.reading import frame_file, open_result

type Lines = list[list[dict[str, Any]]]
"""By branch, its points in order: `value`, `point`, `stable`, `kind`, and `top` by species."""

_LOOK_SECONDS = 0.5


class LiveDiagram:
    """`show` gets it each time that it has grown. All that it writes is under `scratch`."""

    def __init__(
        self,
        request: DrawDiagram,
        document: Document,
        case: dict[str, Any],
        scratch: Path,
        show: Callable[[dict[str, Any]], None],
    ) -> None:
        self._request, self._document, self._scratch, self._show = request, document, scratch, show
        self._species = case["species"]
        self._about = {key: case[key] for key in ("title", "species", "parameters", "equations")}
        self._about |= {"name": request.name, "range": sorted((request.low, request.high))}
        self._about["has_domain"] = "domain" in document
        self._folder = Path(tempfile.mkdtemp(dir=scratch))
        self._worker = Worker("crossdiff.explore.follower", "Follower", niceness=5)
        self._lines: Lines = []
        self._task = asyncio.create_task(self._grow())

    async def _grow(self) -> None:
        request = self._request
        ends = request.name, request.low, request.high
        call = asyncio.ensure_future(
            self._worker.call("follow", self._document, *ends, self._folder)
        )
        try:
            while not call.done():
                self._publish(self._read(), True, [])
                await asyncio.wait([call], timeout=_LOOK_SECONDS)
            lines, notes = call.result()
            self._publish(self._read() if lines is None else lines, False, notes)
        except CrossdiffError as error:
            self._publish(self._read(), False, [], error_text(error))
        except asyncio.CancelledError:
            self._publish(self._read(), False, ["Stopped before all branches were followed."])
        finally:
            call.cancel()
            await self._worker.close()

    def _publish(self, lines: Lines, is_growing: bool, notes: list[str], error: str = "") -> None:
        self._lines = lines
        self._show(
            self._about | {"lines": lines, "growing": is_growing, "notes": notes, "error": error}
        )

    def _read(self) -> Lines:
        """Its last line may be half written."""
        try:
            text = (self._folder / "branches.csv").read_text("utf-8", errors="replace")
        except FileNotFoundError:
            return []
        branches: dict[int, list[dict[str, Any]]] = {}
        rows = list(csv.DictReader(text.split("\n")[:-1]))
        for row in sorted(rows, key=lambda row: (int(row["branch"]), float(row["arclength"]))):
            point = {
                "value": float(list(row.values())[3]),  # its column has the parameter's name
                "point": int(row["point"]),
                "stable": bool(int(row["stable"])) if row["stable"] else None,
                "kind": row["kind"],
                "top": [float(row[f"{name}_max"]) for name in self._species],
            }
            branches.setdefault(int(row["branch"]), []).append(point)
        return [branches.get(number, []) for number in range(max(branches, default=-1) + 1)]

    def state_at(self, request: GoTo) -> tuple[Document, Document]:
        """The case at that point, and the initial data that are its state."""
        line = self._lines[request.branch] if request.branch < len(self._lines) else []
        point = next((point for point in line if point["point"] == request.point), None)
        if point is None:
            raise InputError("the diagram has no such point.")
        document = with_entry(self._document, "parameters", self._request.name, point["value"])
        if "domain" not in document:
            return document, dict(zip(self._species, point["top"], strict=True))
        copy = Path(tempfile.mkdtemp(dir=self._scratch), "start")
        return document, _kept_state(
            self._folder / "branches" / str(request.branch), request.point, copy
        )

    async def stop(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])

    async def remove(self) -> None:
        await self.stop()
        shutil.rmtree(self._folder, ignore_errors=True)


def _kept_state(branch: Path, point: int, folder: Path) -> Document:
    """[initial] for a copy of one state of a branch, which outlasts the diagram."""
    wanted = frame_file(open_result(branch), point).name

    def others(_: str, names: list[str]) -> list[str]:
        return [name for name in names if name.endswith(".vtu") and name != wanted]

    shutil.copytree(branch, folder, ignore=others)
    return {"from": str(folder), "time": point}

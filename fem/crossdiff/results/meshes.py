"""Stores an adapted mesh beside its frames, so that a run can go on from it."""

from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.mesh.mesh_data import Layout, MeshData
from crossdiff.mesh.seams import Link
from crossdiff.results.fields import reading
from crossdiff.results.layout import replacing

_FILE = "adapted.npz"


def write_layout(folder: Path, layout: Layout) -> None:
    arrays: dict[str, Any] = {f"axis {axis}": line for axis, line in enumerate(layout.grid)}
    if data := layout.data:
        arrays |= {
            "points": data.points,
            "cells": data.cells,
            "cell": data.cell,
            "order": data.order,
        }
        if data.links:
            arrays["turns"] = np.array([link.turn for link in data.links])
            arrays["shifts"] = np.array([link.shift for link in data.links])
        for kind, groups in (("boundary", data.boundaries), ("region", data.regions)):
            arrays[f"{kind} names"] = np.array(list(groups), str)
            arrays |= {f"{kind} {number}": rows for number, rows in enumerate(groups.values())}
    with replacing(folder / _FILE) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def read_layout(folder: Path) -> Layout | None:
    """None if the frames there are on their case's own mesh."""
    if not (path := folder / _FILE).exists():
        return None
    with reading(path), np.load(path) as file:
        if "cells" not in file:
            return Layout(tuple(file[f"axis {axis}"] for axis in range(len(file))))
        boundaries, regions = (
            {
                str(name): file[f"{kind} {number}"]
                for number, name in enumerate(file[f"{kind} names"])
            }
            for kind in ("boundary", "region")
        )
        shape = str(file["cell"]), int(file["order"])
        links = tuple(map(Link, file["turns"], file["shifts"])) if "turns" in file else ()
        data = MeshData(file["points"], file["cells"], *shape, boundaries, regions, links=links)
        return Layout(data=data)

"""Renders frames off screen with pyvista.

This runs as a process of its own, because VTK kills the process that finds no OpenGL.
"""

import itertools
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

_PIXELS = 520
# The directions right, up and towards the eye, of a view from (1, 1, 1).
ISOMETRIC = np.array([[-1, 1, 0], [-1, -1, 2], [1, 1, 1]]) / np.sqrt([[2], [6], [3]])


@dataclass(frozen=True)
class View:
    """One species in one frame, coloured from `low` to `high`."""

    file: str
    species: str
    low: float
    high: float


def render_views(views: Sequence[View], bounds: Sequence[Sequence[float]], colours: str) -> Any:
    """An image for each view, or None without OpenGL. Each spans `window(bounds)` exactly."""
    with tempfile.TemporaryDirectory() as folder:
        job = {
            "views": [asdict(v) for v in views],
            "bounds": bounds,
            "colours": colours,
            "to": folder,
        }
        command = [sys.executable, "-P", __file__]
        done = subprocess.run(command, input=json.dumps(job), text=True, capture_output=True)
        if done.returncode:
            return None
        images = [np.load(Path(folder, f"{index}.npy")) for index in range(len(views))]
    return images if all(image[..., :3].any() for image in images) else None


def window(bounds: Sequence[Sequence[float]]) -> tuple[float, float, float, float]:
    """Left, right, bottom and top of an image: in x and y, or in the directions of `ISOMETRIC`."""
    corners = np.array(list(itertools.product(*np.transpose(bounds))))
    seen = corners if corners.shape[1] == 2 else corners @ ISOMETRIC[:2].T
    (left, bottom), (right, top) = seen.min(axis=0), seen.max(axis=0)
    return left, right, bottom, top


def _render(views: list[View], bounds: Any, colours: str, folder: Path) -> None:
    import pyvista

    flat, (left, right, bottom, top) = len(bounds[0]) == 2, window(bounds)
    extent = np.array([right - left, top - bottom])
    size = np.maximum(np.rint(_PIXELS * extent / extent.max()), 8)
    plotter = pyvista.Plotter(off_screen=True, window_size=[int(n) for n in size])
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    for index, view in enumerate(views):
        mesh = pyvista.read(view.file)
        # Turned and scaled to pixels, the mesh fills the window whatever its size and units.
        points = np.array(mesh.points) if flat else mesh.points @ ISOMETRIC.T
        points -= (left, bottom, points[:, 2].max())
        mesh.points = points * np.append(size / extent, _PIXELS / extent.max())
        plotter.add_mesh(
            mesh,
            name="field",
            scalars=view.species,
            clim=(view.low, view.high),
            cmap=colours,
            lighting=not flat,
            ambient=0.6,
            diffuse=0.4,
            line_width=4,
            show_scalar_bar=False,
        )
        plotter.camera_position = [(*size / 2, _PIXELS), (*size / 2, 0), (0, 1, 0)]
        plotter.camera.parallel_scale = size[1] / 2
        plotter.reset_camera_clipping_range()
        plotter.render()
        np.save(folder / f"{index}.npy", plotter.screenshot(return_img=True))
    plotter.close()


if __name__ == "__main__":
    _job = json.load(sys.stdin)
    _render([View(**v) for v in _job["views"]], _job["bounds"], _job["colours"], Path(_job["to"]))

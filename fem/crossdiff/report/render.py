"""Renders frames off screen with pyvista.

This runs as a process of its own, because VTK kills the process that finds no OpenGL.
"""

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


@dataclass(frozen=True)
class View:
    """One species in one frame, coloured from `low` to `high`."""

    file: str
    species: str
    low: float
    high: float


def render_views(views: Sequence[View], bounds: Sequence[Sequence[float]], colours: str) -> Any:
    """An image for each view, or None without OpenGL. A plane image spans `bounds` exactly."""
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


def _render(views: list[View], bounds: Any, colours: str, folder: Path) -> None:
    import pyvista

    low, high = np.array(bounds)
    extent, flat = high - low, len(low) == 2
    size = np.maximum(np.rint(_PIXELS * extent / extent.max()), 8) if flat else (_PIXELS * 1.3,) * 2
    plotter = pyvista.Plotter(off_screen=True, window_size=[int(n) for n in size])
    plotter.set_background("white")
    for index, view in enumerate(views):
        mesh = pyvista.read(view.file)
        if flat:  # to fill the window, whatever the rounding of its sides
            mesh.points[:, :2] = (mesh.points[:, :2] - low) / extent * size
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
        if index == 0 and flat:
            plotter.view_xy()
            plotter.enable_parallel_projection()
            plotter.camera.focal_point = (*np.divide(size, 2), 0)
            plotter.camera.position = (*np.divide(size, 2), _PIXELS)
            plotter.camera.parallel_scale = size[1] / 2
        elif index == 0:
            plotter.view_isometric()
            plotter.camera.zoom(0.9)
        if not flat:
            plotter.show_bounds(
                xtitle="x", ytitle="y", ztitle="z", location="outer", font_size=22, color="black",
                n_xlabels=3, n_ylabels=3, n_zlabels=3, fmt="{0:.3g}", bold=False, use_3d_text=False,
            )  # fmt: skip
        plotter.reset_camera_clipping_range()
        plotter.render()
        np.save(folder / f"{index}.npy", plotter.screenshot(return_img=True))
    plotter.close()


if __name__ == "__main__":
    _job = json.load(sys.stdin)
    _render([View(**v) for v in _job["views"]], _job["bounds"], _job["colours"], Path(_job["to"]))

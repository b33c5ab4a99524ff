"""Chooses and saves the figures of a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from crossdiff.case.loading import load_case
from crossdiff.errors import InputError, unknown
from crossdiff.figures.solution import profiles, series
from crossdiff.figures.solution.snapshots import NoOpenGLError, animate_fields, snapshots
from crossdiff.figures.style import save_figure
from crossdiff.results.layout import CASE
from crossdiff.results.reading import Result, frame_file

FILE_FORMATS = ("png", "pdf", "svg")
_SNAPSHOTS, _SPACE_TIME_ROWS, _ANIMATION_FRAMES = 4, 600, 120


@dataclass(frozen=True)
class Drawn:
    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def _spread(times: Sequence[float], count: int) -> list[float]:
    """At most `count` of them, with the first and the last."""
    return [times[i] for i in np.unique(np.linspace(0, len(times) - 1, count).round().astype(int))]


def draw_result(
    result: Result,
    folder: Path,
    times: Sequence[float] | None = None,
    animate: bool = False,
    file_format: str = "png",
) -> Drawn:
    if file_format not in FILE_FORMATS:
        raise InputError(unknown("file format", file_format, FILE_FORMATS))
    frame_file(result, None)
    for time in times or ():
        frame_file(result, time)
    axes, files, warnings = result.summary["axes"], [], []
    if animate and not axes:
        raise InputError("an animation needs a run with a [domain].")
    later = result.times[1:] if len(result.times) > _SNAPSHOTS else result.times
    shown = times or _spread(later, _SNAPSHOTS)
    folder.mkdir(parents=True, exist_ok=True)

    def save(name: str, figure: Figure) -> None:
        files.append(save_figure(figure, folder / f"{name}.{file_format}"))

    if "ensemble" in result.summary:
        save("series", series.ensemble_series(result))
    elif result.summary["kind"] == "run" and len(result.series["t"]) > 1:
        save("series", series.time_series(result))
        if len(result.species) > 1:
            save("phase", series.phase_portrait(result, load_case(result.folder / CASE)))
    try:
        if axes == 1:
            save("profiles", profiles.profiles(result, shown))
            if len(result.times) > 1:
                save(
                    "space-time",
                    profiles.space_time(result, _spread(result.times, _SPACE_TIME_ROWS)),
                )
        elif axes:
            save("snapshots", snapshots(result, shown))
        if animate:
            draw = profiles.animate_profiles if axes == 1 else animate_fields
            draw(result, _spread(result.times, _ANIMATION_FRAMES), folder / "animation.gif")
            files.append(folder / "animation.gif")
    except NoOpenGLError:
        warnings.append(
            "the pictures in 3D were skipped, as pyvista found no OpenGL. The data are whole: open "
            f"{result.solution} in ParaView, or install EGL (Debian: libegl1) and run "
            "`crossdiff plot`."
        )
    return Drawn(tuple(files), tuple(warnings))

"""Chooses and saves the figures of a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from crossdiff.errors import InputError, unknown
from crossdiff.figures.charts.chart import Chart
from crossdiff.figures.charts.painting import painted, write_animation
from crossdiff.figures.of_studies import later
from crossdiff.figures.solution import profiles, series
from crossdiff.figures.solution.snapshots import moving_fields, snapshots
from crossdiff.figures.style import Figures, save_figure, write_png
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


def solution_charts(
    result: Result, times: Sequence[float] | None = None, species: Sequence[str] | None = None
) -> dict[str, Callable[[], Chart]]:
    """The one that says most comes first."""
    for time in (None, *(times or ())):
        frame_file(result, time)
    names, axes = species or result.species, result.summary["axes"]
    rest = result.times[1:] if len(result.times) > _SNAPSHOTS else result.times
    shown = times or _spread(rest, _SNAPSHOTS)
    charts: dict[str, Callable[[], Chart]] = {}
    if axes == 1 and len(result.times) > 1:
        rows = _spread(result.times, _SPACE_TIME_ROWS)
        charts["space-time"] = partial(profiles.space_time, result, rows, names)
    if axes:
        name, draw = ("profiles", profiles.profiles) if axes == 1 else ("snapshots", snapshots)
        charts[name] = partial(draw, result, shown, names)
    if "ensemble" in result.summary:
        charts["series"] = partial(series.ensemble_series, result, names)
    elif result.is_in_time and len(result.series["t"]) > 1:
        charts["series"] = partial(series.time_series, result, names)
        if len(names) > 1:
            charts["phase"] = partial(series.phase_portrait, result, names)
    return charts


def figures_of_kind(result: Result) -> Figures:
    """Of a wave and of an orbit: the solution beside its spectrum."""
    if (kind := result.summary["kind"]) not in ("wave", "orbit"):
        return {}
    return {kind: later(kind, f"{kind}_figure", result)}


def check_format(file_format: str) -> None:
    if file_format not in FILE_FORMATS:
        raise InputError(unknown("file format", file_format, FILE_FORMATS))


def _save(chart: Chart, path: Path) -> Path:
    if path.suffix == ".png":
        write_png(painted(chart), path)
        return path
    from crossdiff.figures.charts.with_axes import chart_figure

    return save_figure(chart_figure(chart), path)


def draw_result(
    result: Result,
    folder: Path,
    times: Sequence[float] | None = None,
    animate: bool = False,
    file_format: str = "png",
) -> Drawn:
    charts, axes = solution_charts(result, times), result.summary["axes"]
    if animate and not axes:
        raise InputError("an animation needs a run with a [domain].")
    folder.mkdir(parents=True, exist_ok=True)
    files = [_save(chart(), folder / f"{name}.{file_format}") for name, chart in charts.items()]
    for name, draw in figures_of_kind(result).items():
        files.append(save_figure(draw(None), folder / f"{name}.{file_format}"))
    if animate:
        shown = _spread(result.times, _ANIMATION_FRAMES)
        frames = (profiles.moving_profiles if axes == 1 else moving_fields)(result, shown)
        write_animation(frames, len(shown), folder / "animation.gif")
        files.append(folder / "animation.gif")
    return Drawn(tuple(files), ())

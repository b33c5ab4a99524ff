"""Figures of fields on an interval: space-time plots and profiles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib import colormaps

from crossdiff.arrays import Array
from crossdiff.figures.charts.chart import Chart, Line, Panel, Picture, limits_of
from crossdiff.figures.charts.pixels import Grid
from crossdiff.figures.solution.snapshots import frame_label
from crossdiff.figures.style import COLOUR_MAP, colour
from crossdiff.results.reading import Result, frame_at

_MOST_NODES = 1500


def profile(result: Result, time: float | None) -> tuple[Array, Array]:
    """The nodes in order, and the (nodes, species) values there."""
    patches, values = zip(*frame_at(result, time).pieces(), strict=True)
    x = np.concatenate([p.points[:, 0] for p in patches])
    first = np.unique((x / np.ptp(x)).round(13), return_index=True)[1]
    return x[first], np.concatenate(values)[first]


def _history(result: Result, times: Sequence[float]) -> tuple[Array, Array]:
    frames = [profile(result, time) for time in times]
    meshes = {at.tobytes(): at for at, _ in frames}
    x = np.unique(np.concatenate(list(meshes.values())))
    if len(x) > _MOST_NODES or len(meshes) > 1:  # half of the places follow the nodes
        dense = np.quantile(x, np.linspace(0, 1, _MOST_NODES // 2))
        x = np.union1d(dense, np.linspace(x[0], x[-1], _MOST_NODES // 2))
    rows = []
    for at, values in frames:
        is_outside = np.abs(x - np.clip(x, at[0], at[-1])) > 1e-9 * np.ptp(x)  # of a growing domain
        rows.append([np.where(is_outside, np.nan, np.interp(x, at, column)) for column in values.T])
    return x, np.array(rows)


def space_time(result: Result, times: Sequence[float], species: Sequence[str]) -> Chart:
    x, history = _history(result, times)
    ylabel = "point of the branch" if result.summary["kind"] == "branch" else "t"
    grid, row = Grid(x, np.array(times)), []
    for name in species:
        values = history[:, result.species.index(name)].ravel()
        picture = Picture(grid, values, limits_of(values, margin=0))
        row.append(Panel((x[0], x[-1]), (times[0], times[-1]), "x", ylabel, name, picture=picture))
    return Chart(result.summary["title"], [row], (4.6, 3.6))


def profiles(result: Result, times: Sequence[float], species: Sequence[str]) -> Chart:
    frames, row = [profile(result, time) for time in times], []
    shades = [colormaps[COLOUR_MAP](share) for share in np.linspace(0, 0.85, len(times))[::-1]]
    labels = [frame_label(result, time) * (len(times) > 1) for time in times]
    for name in species:
        lines = [
            Line(x, values[:, result.species.index(name)], shade, label)
            for (x, values), shade, label in zip(frames, shades, labels, strict=True)
        ]
        xlim = limits_of(*(line.x for line in lines), margin=0)
        row.append(Panel(xlim, limits_of(*(line.y for line in lines)), "x", name, items=lines))
    return Chart(result.summary["title"], [row], (4.6, 3.4), min(len(times), 3 * len(row)))


def moving_profiles(result: Result, times: Sequence[float]) -> Iterator[Chart]:
    x, history = _history(result, times)
    blanks = [
        Panel((x[0], x[-1]), limits_of(history[:, index]), "x", name)
        for index, name in enumerate(result.species)
    ]
    for time, values in zip(times, history, strict=True):
        row = [
            replace(blank, title=frame_label(result, time), items=[Line(x, values[i], colour(i))])
            for i, blank in enumerate(blanks)
        ]
        yield Chart(result.summary["title"], [row], (4.6, 3.4))

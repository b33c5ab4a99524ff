"""Figures of fields on an interval: space-time plots and profiles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from crossdiff.arrays import Array
from crossdiff.figures.solution.snapshots import frame_label, visible_range, write_animation
from crossdiff.figures.style import COLOUR_MAP, colour, new_figure
from crossdiff.results.reading import Result, frame_at, frame_file

_MOST_NODES = 1500


def profile(result: Result, time: float | None) -> tuple[Array, Array]:
    """The nodes in order, and the (nodes, species) values there."""
    patches, values = zip(*frame_at(result, time).pieces(), strict=True)
    x = np.concatenate([p.points[:, 0] for p in patches])
    first = np.unique((x / np.ptp(x)).round(13), return_index=True)[1]
    return x[first], np.concatenate(values)[first]


def _history(result: Result, times: Sequence[float]) -> tuple[Array, Array]:
    meshes = {frame_file(result, time).parent: time for time in times}
    x = np.unique(np.concatenate([profile(result, time)[0] for time in meshes.values()]))
    if len(x) > _MOST_NODES or len(meshes) > 1:  # half of the places follow the nodes
        dense = np.quantile(x, np.linspace(0, 1, _MOST_NODES // 2))
        x = np.union1d(dense, np.linspace(x[0], x[-1], _MOST_NODES // 2))
    rows = []
    for at, values in (profile(result, time) for time in times):
        is_outside = np.abs(x - np.clip(x, at[0], at[-1])) > 1e-9 * np.ptp(x)  # of a growing domain
        rows.append([np.where(is_outside, np.nan, np.interp(x, at, column)) for column in values.T])
    return x, np.array(rows)


def space_time(result: Result, times: Sequence[float]) -> Figure:
    x, history = _history(result, times)
    figure, (row,) = new_figure(result.summary["title"], 1, len(result.species), (4.6, 3.6))
    for species, axes in enumerate(row):
        values = history[:, species]
        low, high = visible_range(np.nanmin(values), np.nanmax(values))
        picture = axes.pcolormesh(
            x,
            times,
            values,
            shading="nearest",
            cmap=COLOUR_MAP,
            vmin=low,
            vmax=high,
            rasterized=True,
        )
        axes.set(xlabel="x", xlim=(x[0], x[-1]), ylim=(times[0], times[-1]))
        axes.set_ylabel("t" if result.summary["kind"] == "run" else "point of the branch")
        axes.set_title(result.species[species])
        figure.colorbar(picture).ax.ticklabel_format(useOffset=False)
    return figure


def profiles(result: Result, times: Sequence[float]) -> Figure:
    figure, (row,) = new_figure(result.summary["title"], 1, len(result.species), (4.6, 3.4))
    for shade, time in zip(np.linspace(0, 0.85, len(times))[::-1], times, strict=True):
        x, values = profile(result, time)
        for axes, name, column in zip(row, result.species, values.T, strict=True):
            axes.plot(
                x, column, color=colormaps[COLOUR_MAP](shade), label=frame_label(result, time)
            )
            axes.set(xlabel="x", ylabel=name, xmargin=0)
    for axes in row:
        axes.set_ylim(visible_range(*axes.get_ylim()))
        axes.ticklabel_format(useOffset=False)
    if len(times) > 1:
        figure.legend(
            *row[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=min(len(times), 3 * len(row)),
        )
    return figure


def animate_profiles(result: Result, times: Sequence[float], path: Path) -> None:
    x, history = _history(result, times)
    figure, (row,) = new_figure(result.summary["title"], 1, len(result.species), (4.6, 3.4))
    lines = []
    for species, axes in enumerate(row):
        low, high = visible_range(np.nanmin(history[:, species]), np.nanmax(history[:, species]))
        margin = 0.05 * (high - low)
        axes.set(xlabel="x", ylabel=result.species[species], ylim=(low - margin, high + margin))
        lines += axes.plot(x, history[0, species], color=colour(species))

    def draw(moment: int) -> None:
        for line, values in zip(lines, history[moment], strict=True):
            line.set_ydata(values)
            line.axes.set_title(frame_label(result, times[moment]))

    write_animation(figure, draw, len(times), path)

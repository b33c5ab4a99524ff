"""Time series and phase portraits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import Akima1DInterpolator

from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.case.case import Case
from crossdiff.figures.solution.snapshots import visible_range
from crossdiff.figures.style import colour, new_figure
from crossdiff.results.reading import Result

_FEW_FRAMES = 30


def time_series(result: Result) -> Figure:
    series, count = result.series, len(result.species)
    figure, grid = new_figure(result.summary["title"], count, 1, (7, max(1.3, 4 / count)))
    for index, (axes, name) in enumerate(zip(grid[:, 0], result.species, strict=True)):
        t, shade = series["t"], colour(index)
        axes.plot(t, series[f"{name}_mean"], color=shade, label="mean")
        if result.summary["dimension"]:
            ends = series[f"{name}_min"], series[f"{name}_max"]
            axes.fill_between(t, *ends, color=shade, alpha=0.25, lw=0, label="range in space")
            axes.legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0
            )
        axes.set(ylabel=name, ylim=visible_range(*axes.get_ylim()))
        axes.margins(x=0)
        axes.ticklabel_format(axis="y", useOffset=False)
    grid[-1, 0].set_xlabel("t")
    return figure


def ensemble_series(result: Result) -> Figure:
    """The members' means over the domain, at the times of the frames."""
    ensemble, t = result.summary["ensemble"], result.times
    count, title = len(ensemble["mean"]), result.summary["title"]
    figure, grid = new_figure(title, count, 1, (7, max(1.3, 4 / count)))
    for index, (axes, name) in enumerate(zip(grid[:, 0], ensemble["mean"], strict=True)):
        mean, deviation = np.array(ensemble["mean"][name]), np.sqrt(ensemble["variance"][name])
        shade, ends = colour(index), (mean - deviation, mean + deviation)
        label = f"mean of {ensemble['members']} members"
        axes.plot(t, mean, ".-" if len(t) < _FEW_FRAMES else "-", color=shade, label=label)
        axes.fill_between(t, *ends, color=shade, alpha=0.25, lw=0, label="± standard deviation")
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0)
        axes.set_ylabel(f"{name}, mean in space" if result.summary["dimension"] else name)
        axes.set_ylim(visible_range(*axes.get_ylim()))
        axes.margins(x=0)
        axes.ticklabel_format(axis="y", useOffset=False)
    grid[-1, 0].set_xlabel("t")
    return figure


def phase_portrait(result: Result, case: Case) -> Figure:
    """The first two species. Nullclines are drawn where those are the whole state."""
    figure, ((axes,),) = new_figure(result.summary["title"], panel=(5.6, 4.8))
    names = result.species[:2]
    t = result.series["t"]  # a solver's steps are long enough to show as corners
    between = np.interp(np.arange(4 * len(t) - 3) / 4, np.arange(len(t)), t)
    u, v = (
        Akima1DInterpolator(t, result.series[f"{n}_mean"], extrapolate=True)(between) for n in names
    )
    label = "spatial means" if result.summary["dimension"] else "trajectory"
    axes.plot(u, v, color="0.15", lw=0.9, label=label)
    axes.plot(u[0], v[0], "s", color="0.15", ms=5, label="start")
    axes.margins(0.2)
    limits = visible_range(*axes.get_xlim()), visible_range(*axes.get_ylim())
    uniform = not (case.model.depends_on_space or case.model.depends_on_time or case.regions)
    if len(case.model.fields) == case.model.evolving == 2 and uniform:
        _draw_nullclines(axes, case, limits)
    axes.set(xlabel=names[0], ylabel=names[1], xlim=limits[0], ylim=limits[1])
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(axis="x", nbins=5)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _draw_nullclines(axes: Any, case: Case, limits: Any) -> None:
    system = UniformSystem(case.model, case.parameters, case.signed)
    # Densities are not negative, and rational kinetics have their poles on that side.
    spans = [
        (max(low, 0) if data >= 0 and name not in case.signed else low, high)
        for (low, high), data, name in zip(limits, axes.dataLim.min, case.species, strict=True)
    ]
    grid = np.meshgrid(*(np.linspace(*span, 300) for span in spans))
    rates = np.ma.masked_invalid(system.kinetics(np.stack(grid, axis=-1)))
    for index, name in enumerate(case.species):
        rate = rates[..., index]
        if rate.min() < 0 < rate.max():
            axes.contour(*grid, rate, [0], colors=colour(index), linestyles="--", linewidths=1.2)
            axes.plot([], [], "--", color=colour(index), label=f"{name} nullcline")
    remark = " without diffusion" if case.domain else " equilibrium"
    labels = {True: f"stable{remark}", False: f"unstable{remark}"}
    for state in equilibria_of(system).states:
        jacobian = system.jacobian(state)
        inside = all(low <= x <= high for x, (low, high) in zip(state, limits, strict=True))
        if inside and np.isfinite(jacobian).all():
            stable = bool(np.linalg.eigvals(jacobian).real.max() < 0)
            fill = colour(2) if stable else "white"
            axes.plot(*state, "o", color=colour(2), mfc=fill, label=labels.pop(stable, None))

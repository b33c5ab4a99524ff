"""Time series and phase portraits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from contourpy import contour_generator

from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.errors import InputError
from crossdiff.figures.charts.chart import Band, Chart, Limits, Line, Panel, limits_of
from crossdiff.figures.style import colour
from crossdiff.results.layout import CASE
from crossdiff.results.reading import Result

_FEW_FRAMES = 30


def _one_above_another(result: Result, panels: Sequence[Panel]) -> Chart:
    rows = [[panel] for panel in (*panels[:-1], replace(panels[-1], xlabel="t"))]
    return Chart(result.summary["title"], rows, (7, max(1.3, 4 / len(rows))))


def time_series(result: Result, species: Sequence[str]) -> Chart:
    t, panels = result.series["t"], []
    for name in species:
        mean, low, high = (result.series[f"{name}_{kind}"] for kind in ("mean", "min", "max"))
        shade = colour(result.species.index(name))
        items: list[Line | Band] = [Line(t, mean, shade)]
        if result.summary["dimension"]:
            items = [Line(t, mean, shade, "mean"), Band(t, low, high, shade, "range in space")]
        panels.append(Panel(limits_of(t, margin=0), limits_of(low, high), ylabel=name, items=items))
    return _one_above_another(result, panels)


def ensemble_series(result: Result, species: Sequence[str]) -> Chart:
    """The members' means over the domain, at the times of the frames."""
    ensemble, t, panels = result.summary["ensemble"], result.times, []
    for name in filter(ensemble["mean"].__contains__, species):
        mean, deviation = np.array(ensemble["mean"][name]), np.sqrt(ensemble["variance"][name])
        shade, ends = colour(result.species.index(name)), (mean - deviation, mean + deviation)
        items: list[Line | Band] = [
            Line(t, mean, shade, f"mean of {ensemble['members']} members"),
            Band(t, *ends, shade, "± standard deviation"),
            *[Line(t, mean, shade, style=".", size=6)] * (len(t) < _FEW_FRAMES),
        ]
        label = f"{name}, mean in space" if result.summary["dimension"] else name
        panels.append(Panel(limits_of(t, margin=0), limits_of(*ends), ylabel=label, items=items))
    if not panels:
        raise InputError(f"species: an ensemble has the series of {', '.join(ensemble['mean'])}.")
    return _one_above_another(result, panels)


def _smoothed(t: Array, values: Array) -> Array:
    """With three more points in each step, as a solver's steps are long enough to show as corners.

    The cubics have the slopes of Akima (1970), which do not overshoot beside a jump.
    """
    steps = np.diff(t)
    chords = np.diff(values) / steps
    for _ in range(2):
        chords = np.pad(chords, 1, "reflect", reflect_type="odd")
    bends = np.abs(np.diff(chords)) + np.finfo(float).tiny
    share = bends[2:] / (bends[2:] + bends[:-2])
    slopes = share * chords[1:-2] + (1 - share) * chords[2:-1]
    s, chords = np.arange(4)[:, None] / 4, chords[2:-2]
    bulge = (1 - s) * ((1 - s) * (slopes[:-1] - chords) - s * (slopes[1:] - chords))
    return np.append((values[:-1] + steps * s * (chords + bulge)).T, values[-1])


def phase_portrait(result: Result, species: Sequence[str]) -> Chart:
    """The first two species. Nullclines are drawn where those are the whole state."""
    names, case = tuple(species[:2]), load_case(result.folder / CASE)
    t, rows = np.unique(result.series["t"], return_index=True)
    u, v = (_smoothed(t, result.series[f"{name}_mean"][rows]) for name in names)
    label = "spatial means" if result.summary["dimension"] else "trajectory"
    items = [Line(u, v, "0.15", label, size=0.9), Line(u[:1], v[:1], "0.15", "start", "s", 5)]
    limits = limits_of(u, margin=0.2), limits_of(v, margin=0.2)
    uniform = not (case.model.depends_on_space or case.model.depends_on_time or case.regions)
    if len(case.model.fields) == case.model.evolving == 2 and uniform and names == case.species:
        system = UniformSystem(case.model, case.parameters, case.signed)
        # Densities are not negative, and rational kinetics have their poles on that side.
        spans = [
            (max(low, 0) if data.min() >= 0 and name not in case.signed else low, high)
            for (low, high), data, name in zip(limits, (u, v), names, strict=True)
        ]
        items += [*_nullclines(system, names, spans), *_equilibria(system, case, limits)]
    panel = Panel(*limits, names[0], names[1], items=items)
    return Chart(result.summary["title"], [[panel]], (5.6, 4.8), 3)


def _nullclines(system: UniformSystem, names: Sequence[str], spans: Sequence[Limits]) -> list[Line]:
    x, y = np.meshgrid(*(np.linspace(*span, 300) for span in spans))
    rates, lines = np.ma.masked_invalid(system.kinetics(np.stack([x, y], axis=-1))), []
    for index, name in enumerate(names):
        if (rate := rates[..., index]).min() < 0 < rate.max():
            found: Any = contour_generator(x, y, rate, line_type="ChunkCombinedNan").lines(0)
            if (points := found[0][0]) is not None:
                lines.append(
                    Line(points[:, 0], points[:, 1], colour(index), f"{name} nullcline", "--", 1.2)
                )
    return lines


def _equilibria(system: UniformSystem, case: Case, limits: Sequence[Limits]) -> list[Line]:
    remark, marks = " without diffusion" if case.domain else " equilibrium", []
    for state in equilibria_of(system).states:
        jacobian = system.jacobian(state)
        inside = all(low <= x <= high for x, (low, high) in zip(state, limits, strict=True))
        if inside and np.isfinite(jacobian).all():
            stable = np.linalg.eigvals(jacobian).real.max() < 0
            label, fill = ("stable", colour(2)) if stable else ("unstable", "white")
            marks.append(Line(state[:1], state[1:], colour(2), label + remark, "o", 6, fill))
    return marks

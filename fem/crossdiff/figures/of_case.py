"""What can be drawn of a case at once, without a mesh."""

import contextlib
from functools import partial
from typing import Any

import numpy as np

from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.of_case import uniform_system
from crossdiff.analysis.overview import assess_all
from crossdiff.case.case import Case, about
from crossdiff.errors import CrossdiffError
from crossdiff.figures.charts.chart import Chart, Line, Panel, Picture, limits_of
from crossdiff.figures.charts.pixels import Grid
from crossdiff.figures.charts.with_axes import chart_figure
from crossdiff.figures.dispersion import dispersion_figure
from crossdiff.figures.style import Figures, colour
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol

_PLACES = 400


def case_figures(case: Case) -> Figures:
    """The dispersion relation if there are uniform states, and initial data that vary in space."""
    figures: Figures = {}
    with contextlib.suppress(CrossdiffError), about(case):
        system = uniform_system(case)
        equilibria = assess_all(system, equilibria_of(system), None)
        if any(found.eigenvalues for found in equilibria):
            figures["dispersion"] = partial(dispersion_figure, case.title, equilibria)
    if panels := _initial_panels(case):
        chart = Chart(f"{case.title}: initial data", [panels], (4.2, 3.2))
        figures["initial"] = partial(chart_figure, chart)
    return figures


def _initial_panels(case: Case) -> list[Panel]:
    """On a line, a rectangle or a disk, and as far as they need no noise and no equilibrium."""
    domain, initial = case.domain, case.initial
    if not (domain and initial) or domain.shape not in ("interval", "rectangle", "disk"):
        return []
    low, sizes = (0, domain.size) if domain.is_box else (-1, domain.size * 2)
    along = zip(domain.origin, sizes, strict=False)
    lines = [origin + size * np.linspace(low, 1, _PLACES) for origin, size in along]
    places: Any = np.meshgrid(*lines)
    known = {symbol(name): value for name, value in case.parameters.items()} | {TIME: 0.0}
    variables, ends, panels = (*SPACE[: len(lines)], *known), [(x[0], x[-1]) for x in lines], []
    for index, (name, formula) in enumerate(zip(case.species, initial.expressions, strict=False)):
        if not formula.free_symbols <= {*variables} or case.regions or domain.growth:
            continue
        (values,) = numeric([formula], variables)(*places, *known.values())
        if not domain.is_box:
            radii = np.hypot(*(x - x.mean() for x in places))
            values[radii > domain.size[0]] = np.nan
        if not np.isfinite(values).any():
            continue
        if len(lines) == 1:
            curve = Line(lines[0], values, colour(index))
            panels.append(Panel(ends[0], limits_of(values), "x", name, items=[curve]))
        else:
            picture = Picture(Grid(*lines), values.ravel(), limits_of(values, margin=0), name)
            panels.append(Panel(ends[0], ends[1], "x", "y", picture=picture, is_to_scale=True))
    return panels

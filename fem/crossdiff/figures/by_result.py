"""The figures that each kind of result has. The one that says most comes first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from crossdiff.analysis.bifurcations.scan import Scan
from crossdiff.analysis.orbits.floquet import Floquet
from crossdiff.analysis.overview import Analysis
from crossdiff.branches.diagram import Branch, Curve, Diagram
from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.display import Stored, origin_of
from crossdiff.errors import InputError, unknown
from crossdiff.figures import by_command, of_studies
from crossdiff.figures.charts.with_axes import chart_figure
from crossdiff.figures.of_case import case_figures
from crossdiff.figures.solution.selection import figures_of_kind, solution_charts
from crossdiff.figures.style import Figures
from crossdiff.model.names import find_name
from crossdiff.results.diagram_tables import read_diagram
from crossdiff.results.layout import CASE
from crossdiff.results.reading import Result, open_result
from crossdiff.results.sweeps import Sweep


def figures_of(
    result: Any, times: Sequence[float] | None = None, species: Sequence[str] | None = None
) -> Figures:
    if isinstance(result, Stored) and not isinstance(result, Sweep | Diagram):
        stored = result if isinstance(result, Result) else open_result(result.folder)
        charts = solution_charts(stored, times, species and _names(species, stored.species))
        of_solution: Figures = {name: partial(_with_axes, chart) for name, chart in charts.items()}
        own = _in_diagram(result) if isinstance(result, Branch | Curve) else figures_of_kind(stored)
        return of_solution | own if times or species else own | of_solution
    if times or species:
        raise InputError("times and species choose among the frames of a stored solution only.")
    match result:
        case Case():
            return case_figures(result)
        case Analysis():
            return of_studies.analysis_figures(result)
        case Scan():
            return of_studies.scan_figures(result)
        case Floquet() if "orbit" in origin_of(result):
            return of_studies.floquet_figures(result, origin_of(result)["orbit"])
        case Sweep():
            return of_studies.sweep_figures(result, load_case(result.folder / CASE).species)
        case Diagram():
            return by_command.diagram_figures(result)
        case _ if type(result).__name__ == "Balloon":  # importing its class would start MPI
            return {"balloon": of_studies.later("wave", "balloon_figure", result)}
    return {}


def _in_diagram(part: Branch | Curve) -> Figures:
    """The diagram with this branch or curve alone."""
    whole, is_curve = read_diagram(part.folder.parents[1]), isinstance(part, Curve)
    own = [p for p in whole.points if (p.curve is not None) == is_curve]
    points = tuple(p for p in own if (p.curve if is_curve else p.branch) == part.number)
    branches, curves = ((), (part,)) if isinstance(part, Curve) else ((part,), ())
    return by_command.diagram_figures(
        replace(whole, points=points, branches=branches, curves=curves)
    )


def _with_axes(chart: Any, into: Any) -> Any:
    return chart_figure(chart(), into)


def _names(spellings: Sequence[str], species: Sequence[str]) -> list[str]:
    if absent := [str(name) for name in spellings if not find_name(str(name), species)]:
        raise InputError(unknown("species", absent[0], species))
    return [str(find_name(name, species)) for name in spellings]

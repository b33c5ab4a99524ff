"""Gathers what the page says about one case."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from crossdiff.branches.diagram import Diagram, SpecialPoint
from crossdiff.case.case import Case
from crossdiff.claims.checking import check_claims
from crossdiff.claims.evidence import Absent, Evidence
from crossdiff.errors import InputError, SolverError
from crossdiff.figures.by_command import draw_diagram
from crossdiff.figures.dispersion import dispersion_figure
from crossdiff.figures.report.page import Picture, Section, describe_case, render_page
from crossdiff.figures.solution.selection import draw_result
from crossdiff.figures.style import save_figure
from crossdiff.results.diagram_tables import holds_diagram, read_diagram
from crossdiff.results.layout import CASE

_CAPTIONS = {
    "dispersion": "Linear stability of the uniform state",
    "snapshots": "Snapshots",
    "space-time": "The solution in space and time",
    "profiles": "Profiles",
    "series": "Time series",
    "phase": "Phase portrait",
    "diagram": "Bifurcation diagram",
    "curves": "Special points in two parameters",
}


def setting_options(parameters: Mapping[str, Any] | None) -> list[str]:
    """The words of a command line that give these overrides."""
    return [
        word
        for key, value in (parameters or {}).items()
        for word in ("--set", f"{key}={_toml(value)}")
    ]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{"
            + ",".join(f"{json.dumps(key)}={_toml(entry)}" for key, entry in value.items())
            + "}"
        )
    return json.dumps(value, ensure_ascii=False, default=str)


def case_section(case: Case, evidence: Evidence, settings: list[str]) -> Section:
    section, findings, warnings, commands = describe_case(case), [], list(case.warnings), []
    folder = evidence.folder
    try:
        section = replace(section, equilibria=evidence.equilibria(case))
        commands.append("analyze")
        if any(found.eigenvalues for found in section.equilibria):
            save_figure(
                dispersion_figure(case.title, section.equilibria), folder / "dispersion.png"
            )
        warnings += evidence.analysis(case).warnings
        if any(e.is_interior and e.type == "unstable focus" for e in section.equilibria):
            orbit = evidence.orbit(case)
            findings.append(f"The uniform orbit has period {orbit.period:.7g}. {orbit.verdict}")
            commands.append("floquet")
    except (InputError, Absent) as reason:
        findings.append(f"Analysis: {reason}")
    if case.time and case.initial:
        commands.append("run")
        try:
            result = evidence.run(case)
            findings.append(
                f"The run to t = {result.time:g} took {result.steps} steps with {result.unknowns:,} "
                f"unknowns. Outcome: {result.outcome.kind} ({result.outcome.evidence})."
            )
            warnings += [*result.warnings, *draw_result(result, folder).warnings]
        except SolverError as error:
            warnings.append(f"the run failed: {str(error).split(' The ')[0]}")
    if case.path.name == CASE and holds_diagram(case.path.parent):
        diagram = read_diagram(case.path.parent)
        findings += map(partial(_point_text, diagram), diagram.points)
        warnings += diagram.warnings
        draw_diagram(diagram, folder)
    claims = tuple(check_claims(case, evidence))
    files = ((caption, folder / f"{name}.png") for name, caption in _CAPTIONS.items())
    pictures = tuple(
        Picture(caption, path.read_bytes()) for caption, path in files if path.exists()
    )
    commands += ["sweep"] * ("sweep" in case.document) + ["verify"] * bool(claims)
    lines = tuple(shlex.join(["crossdiff", command, case.label, *settings]) for command in commands)
    return replace(
        section,
        findings=tuple(findings),
        warnings=tuple(dict.fromkeys(warnings)),
        pictures=pictures,
        claims=claims,
        commands=lines,
    )


def _point_text(diagram: Diagram, point: SpecialPoint) -> str:
    place = f"{diagram.parameter} = {point.value:.7g}"
    if point.second_value is None:
        return f"Branch {point.branch}: {point.kind} point at {place}."
    second = f"{diagram.second_parameter} = {point.second_value:.7g}"
    return f"Curve {point.curve}: {point.kind} point at {place}, {second}."


def whole_page(cases: Sequence[Case], sections: Sequence[Section], arguments: Sequence[str]) -> str:
    """Several cases of one source take it as their title. `arguments` would write the page again."""
    title, sources = cases[0].title, {section.source for section in sections}
    if len(cases) > 1:
        title = (len(sources) == 1 and sources.pop()) or cases[0].path.parent.name
        sections = [replace(s, source="") if s.source == title else s for s in sections]
    return render_page(title, sections, shlex.join(["crossdiff", "report", *arguments]))

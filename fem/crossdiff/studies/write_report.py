"""One self-contained HTML page for a case or a folder of cases."""

import json
import os
import shlex
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from crossdiff.case.case import Case
from crossdiff.case.claims import read_claims
from crossdiff.case.loading import CaseLike
from crossdiff.errors import InputError, SolverError
from crossdiff.launch import is_root
from crossdiff.report.claims import CheckedClaim
from crossdiff.report.dispersion import dispersion_figure
from crossdiff.report.figures import draw_result
from crossdiff.report.page import Picture, Section, describe_case, render_page
from crossdiff.report.style import save_figure
from crossdiff.results.folder import write_text
from crossdiff.studies.context import about
from crossdiff.studies.evidence import Absent, Evidence
from crossdiff.studies.sharing import shared_map
from crossdiff.studies.verify import check_claims, load_cases

_CAPTIONS = {
    "dispersion": "Linear stability of the uniform state",
    "snapshots": "Snapshots",
    "space-time": "The solution in space and time",
    "profiles": "Profiles",
    "series": "Time series",
    "phase": "Phase portrait",
}


@dataclass(frozen=True)
class Report:
    file: Path
    cases: tuple[str, ...]
    claims: tuple[CheckedClaim, ...]


def write_report(
    target: CaseLike, out: str | os.PathLike[str], *, parameters: Mapping[str, Any] | None = None
) -> Report:
    """Analyse, simulate and verify a case or a folder of cases, and write report.html in `out`.

    `out` may also be the path of an .html file. Under MPI the ranks share the cases.
    """
    cases = load_cases(target, parameters)
    for case in cases:
        with about(case):
            read_claims(case)
    settings = [
        word
        for key, value in (parameters or {}).items()
        for word in ("--set", f"{key}={_toml(value)}")
    ]
    sections = shared_map(lambda case: _section(case, settings), cases)
    file = Path(out) if Path(out).suffix == ".html" else Path(out, "report.html")
    if is_root():
        sources = {section.source for section in sections}
        title = (
            cases[0].title
            if len(cases) == 1
            else (len(sources) == 1 and sources.pop()) or cases[0].path.parent.name
        )
        name = target.label if isinstance(target, Case) else os.fspath(target)
        if len(cases) > 1:
            sections = [replace(s, source="") if s.source == title else s for s in sections]
        file.parent.mkdir(parents=True, exist_ok=True)
        write_text(
            file, render_page(title, sections, shlex.join(["crossdiff", "report", name, *settings]))
        )
    return Report(
        file, tuple(s.label for s in sections), tuple(c for s in sections for c in s.claims)
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{"
            + ",".join(f"{json.dumps(key)}={_toml(entry)}" for key, entry in value.items())
            + "}"
        )
    return json.dumps(value, ensure_ascii=False, default=str)


def _section(case: Case, settings: list[str]) -> Section:
    section, findings, warnings, commands = describe_case(case), [], list(case.warnings), []
    with tempfile.TemporaryDirectory() as temporary:
        folder, evidence = Path(temporary), Evidence(Path(temporary))
        try:
            section = replace(section, equilibria=evidence.equilibria(case))
            commands.append("analyze")
            if any(found.eigenvalues for found in section.equilibria):
                save_figure(
                    dispersion_figure(case.title, section.equilibria), folder / "dispersion.png"
                )
            if any(e.is_positive and e.type == "unstable focus" for e in section.equilibria):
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

"""Uniform states and their stability."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from crossdiff.analysis.equilibria import describe_state, find_equilibria
from crossdiff.analysis.search import SEARCH_RANGE
from crossdiff.analysis.stability import Equilibrium, assess
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.launch import is_root
from crossdiff.results.folder import write_text
from crossdiff.studies.context import about, save_json
from crossdiff.studies.uniform_states import domain_spectrum, for_boundary_states, uniform_system


@dataclass(frozen=True)
class Analysis:
    """`equilibria` has those with fewer species first."""

    title: str
    equilibria: tuple[Equilibrium, ...]
    method: Literal["elimination", "search"]
    summary: str
    warnings: tuple[str, ...]
    latex: str | None = None
    files: tuple[Path, ...] = ()

    @property
    def positive(self) -> tuple[Equilibrium, ...]:
        return tuple(found for found in self.equilibria if found.is_positive)


def analyze(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    latex: bool = False,
    plots: bool = True,
) -> Analysis:
    """Find the non-negative equilibria, and their stability with and without diffusion.

    With `out`, writes analysis.json and the figure there, and analysis.tex if `latex` is set.
    """
    case = load_case(case)
    warnings = list(case.warnings)
    with about(case):
        system = uniform_system(case)
        found, spectrum = (
            find_equilibria(case.model, case.parameters),
            domain_spectrum(case, warnings),
        )
        equilibria = tuple(
            assess(system, state, spectrum if state.all() else for_boundary_states(spectrum))
            for state in reversed(found.states)
        )[::-1]
    how = (
        "The kinetics are rational, and exact elimination gives all of them."
        if found.method == "elimination"
        else "They come from a search between {:g} and {:g}, which may miss some.".format(
            *SEARCH_RANGE
        )
    )
    positive = len(found.positive) or "none"
    summary = f"Isolated non-negative equilibria: {len(equilibria)}; positive: {positive}. {how}"
    if found.continuum is not None:
        summary += (
            " There is also a whole line or surface of equilibria, through "
            f"{describe_state(case.species, found.continuum)}; its points are not isolated, "
            "so they are not classified."
        )
    elif not found.positive:
        summary += " No positive equilibrium means no uniform coexistence to lose stability."
    result = Analysis(case.title, equilibria, found.method, summary, tuple(warnings))
    if latex:
        from crossdiff.report.tex import linearization_in_latex

        result = replace(result, latex=linearization_in_latex(case.model, result.positive))
    if out is None:
        return result
    folder, drawn = Path(out), plots and any(e.eigenvalues for e in equilibria)
    names = ["analysis.json", *["analysis.tex"] * latex, *["dispersion.png"] * drawn]
    result = replace(result, files=tuple(folder / name for name in names))
    if is_root():
        save_json(folder / "analysis.json", result)
        if result.latex:
            write_text(folder / "analysis.tex", result.latex)
        if drawn:
            from crossdiff.report.dispersion import dispersion_figure
            from crossdiff.report.style import save_figure

            save_figure(dispersion_figure(case.title, equilibria), folder / "dispersion.png")
    return result

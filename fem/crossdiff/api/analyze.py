"""Uniform states and their stability."""

import os
from dataclasses import replace

from crossdiff.analysis.equilibria import equilibria_of
from crossdiff.analysis.of_case import uniform_system
from crossdiff.analysis.overview import Analysis, assess_all, held_masses, summarize
from crossdiff.api.for_masses import initial_means
from crossdiff.case.case import about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.discrete.modes.of_domain import domain_modes
from crossdiff.display import with_origin
from crossdiff.figures.of_studies import analysis_figures, as_files
from crossdiff.results.documents import store_document


def analyze(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    latex: bool = False,
    plots: bool = True,
) -> Analysis:
    """Find the uniform equilibria, and their stability with and without transport.

    With `out`, writes analysis.json and the figure there, and analysis.tex if `latex` is set.
    """
    case = load_case(case)
    warnings = [*case.warnings, *case.noise_left_out]
    with about(case):
        system = uniform_system(case, formula_means(case, initial_means(case)))
        found = equilibria_of(system)
        equilibria = assess_all(system, found, domain_modes(case, warnings))
    summary, masses = summarize(found, system), held_masses(system)
    result = Analysis(case.title, equilibria, found.method, summary, tuple(warnings), masses=masses)
    if latex:
        from crossdiff.figures.tex import linearization_in_latex

        result = replace(
            result, latex=linearization_in_latex(case.model, case.parameters, result.interior)
        )
    texts = {"analysis.tex": result.latex} if result.latex else {}
    pictures = as_files(analysis_figures(result)) if plots else {}
    return with_origin(store_document(result, out, "analysis.json", pictures, texts), case=case)

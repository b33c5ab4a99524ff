"""The stability of the uniform periodic orbit."""

import os
from dataclasses import replace

from crossdiff.analysis.of_case import uniform_system
from crossdiff.analysis.orbits.floquet import (
    Floquet,
    hopf_limits,
    in_all_fields,
    under_waves,
    uniform_orbit,
    with_diffusion,
    without_diffusion,
)
from crossdiff.api.for_masses import initial_means
from crossdiff.case.case import about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.discrete.modes.of_domain import domain_modes
from crossdiff.display import with_origin
from crossdiff.figures.of_studies import as_files, floquet_figures
from crossdiff.results.documents import store_document


def floquet(
    case: CaseLike, out: str | os.PathLike[str] | None = None, *, plots: bool = True
) -> Floquet:
    """Find the uniform periodic orbit and its Floquet multipliers as a function of k².

    With `out`, writes floquet.json and the figure there.
    """
    case = load_case(case)
    warnings = [*case.warnings, *case.noise_left_out]
    with about(case):
        uniform = uniform_system(case, formula_means(case, initial_means(case)))
        system, orbit = uniform_orbit(case, uniform)
        result = without_diffusion(case.title, system, orbit)
        fits = case.has_zero_flux
        if (waves := under_waves(system, orbit)).whole.has_transport:
            modes = domain_modes(case, warnings)
            fits = modes is not None or case.domain is None
            result = with_diffusion(result, uniform, waves, modes, warnings)
            if not case.model.inputs:
                result = replace(result, hopf_limits=dict(hopf_limits(uniform, waves)))
        if not fits:
            result = replace(result, stable=None, modes=())
    result = replace(result, warnings=tuple(warnings))
    orbit = in_all_fields(system, orbit)
    pictures = as_files(floquet_figures(result, orbit)) if plots else {}
    return with_origin(
        store_document(result, out, "floquet.json", pictures), case=case, orbit=orbit
    )

"""The stability of the uniform periodic orbit."""

import os
from dataclasses import replace

from crossdiff.analysis.of_case import uniform_system
from crossdiff.analysis.orbits.floquet import (
    Floquet,
    hopf_limits,
    uniform_orbit,
    with_diffusion,
    without_diffusion,
)
from crossdiff.case.case import about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.modes.of_domain import domain_modes
from crossdiff.figures.by_command import floquet_pictures
from crossdiff.results.documents import store_document


def floquet(
    case: CaseLike, out: str | os.PathLike[str] | None = None, *, plots: bool = True
) -> Floquet:
    """Find the uniform periodic orbit and its Floquet multipliers as a function of k².

    With `out`, writes floquet.json and the figure there.
    """
    case = load_case(case)
    warnings = list(case.warnings)
    with about(case):
        system = uniform_system(case)
        orbit = uniform_orbit(case, system)
        result = without_diffusion(case.title, system, orbit)
        if system.diffusion(orbit.states).any():
            modes = domain_modes(case, warnings)
            result = with_diffusion(
                result, system, orbit, modes.positive if modes else None, warnings
            )
            result = replace(result, hopf_limits=dict(hopf_limits(system, orbit)))
        if not case.has_zero_flux:
            result = replace(result, stable=None, modes=())
    result = replace(result, warnings=tuple(warnings))
    return store_document(result, out, "floquet.json", floquet_pictures(result, orbit, plots))

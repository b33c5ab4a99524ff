"""Fronts, pulses and periodic trains, with their speed and their spectra."""

import os
from typing import Any

from crossdiff.branches.steady_problem import require_autonomous
from crossdiff.branches.waves.start import find_wave, require_waves
from crossdiff.branches.waves.wave_result import TravellingWave, describe_wave
from crossdiff.case.case import about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.problem import prepare
from crossdiff.errors import InputError, carrying
from crossdiff.figures.wave import draw_wave
from crossdiff.results.output_folder import OutputFolder
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.results.steady_states import store_wave


def travelling_wave(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    eigenvalues: int = 6,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> TravellingWave:
    """Solve for the wave along x that the initial data are near, or that a run from them forms.

    If the domain is periodic along x, that is a train. Otherwise it is a front or a pulse on the
    whole line, computed on an interval as long as it needs. Every rank must make this call.
    """
    case = load_case(case)
    if eigenvalues < 1:
        raise InputError("the number of eigenvalues must be positive.")
    with about(case), OutputFolder(out, comm, overwrite) as folder:
        folder.refuse_as_source(case)
        require_waves(case)
        require_autonomous(case, "travelling wave")
        problem = on_stored_mesh(prepare(case, folder.comm))
        folder.claim()
        with carrying(problem.warnings):
            found = find_wave(problem, starting_state)
            checked, result = describe_wave(found, eigenvalues, folder.path)
        folder.clear()
        store_wave(checked, found.start.densities, result)
    if plots and out is not None:
        folder.once(lambda: draw_wave(folder.path))
    return result

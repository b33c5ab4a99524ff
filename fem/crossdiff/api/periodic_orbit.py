"""Periodic orbits and their Floquet multipliers."""

import os
from typing import Any

from crossdiff.branches.orbits.result import PeriodicOrbit, describe_orbit
from crossdiff.branches.orbits.search import checked_orbit, find_orbit, require_no_delays
from crossdiff.branches.steady_problem import require_autonomous, steady_start, with_initial_data
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.problem import prepare
from crossdiff.errors import InputError, carrying
from crossdiff.figures.by_command import draw_solution
from crossdiff.results.orbits import store_orbit, stored_start
from crossdiff.results.output_folder import OutputFolder, alone_without_a_mesh
from crossdiff.results.starting_data import on_stored_mesh, starting_state


def periodic_orbit(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    multipliers: int = 6,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> PeriodicOrbit:
    """Solve for the time-periodic solution that the initial data lead to or lie near, stable or not.

    At least that many `multipliers` are listed, besides those that must be 1. Every rank must make this call.
    """
    case = load_case(case)
    if multipliers < 1:
        raise InputError("the number of multipliers must be positive.")
    folder = OutputFolder(out, comm, overwrite)
    with about(case):
        folder.refuse_as_source(case)
        require_autonomous(case, "orbit of a period of its own")
        require_no_delays(case)
        case = with_initial_data(case)
        result = _solve(case, folder, multipliers)
    if plots and out is not None:
        folder.once(lambda: draw_solution(result.folder))
    return result


@alone_without_a_mesh
def _solve(case: Case, folder: OutputFolder, leading: int) -> PeriodicOrbit:
    problem, start = steady_start(on_stored_mesh(prepare(case, folder.comm)), starting_state)
    with folder, carrying(problem.warnings):
        folder.claim()
        found = find_orbit(problem, start, *stored_start(problem))
        problem, orbit = checked_orbit(found, leading)
        result = describe_orbit(problem, orbit, found.method, folder.path, start.densities)
        folder.clear()
        return store_orbit(problem, orbit.cycle, result)

"""Steady states and their spectra."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.branches.delay_roots import eigensolver_for
from crossdiff.branches.newton import Newton
from crossdiff.branches.patterns import drifting_mode
from crossdiff.branches.refining import Checked, checked_state, surviving
from crossdiff.branches.steady_problem import require_autonomous, steady_start, with_initial_data
from crossdiff.branches.steady_result import SteadyState, describe_steady
from crossdiff.branches.steady_states import (
    deflated_states,
    first_state,
    state_from_mode,
)
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.discrete.problem import prepare
from crossdiff.errors import InputError, carrying
from crossdiff.figures.by_command import draw_solution
from crossdiff.results.output_folder import OutputFolder, alone_without_a_mesh
from crossdiff.results.starting_data import on_stored_mesh, starting_state
from crossdiff.results.steady_states import store_steady


def steady(
    case: CaseLike,
    out: str | os.PathLike[str] | None = None,
    *,
    mode: int | Sequence[int] | None = None,
    amplitude: float | None = None,
    deflate: int = 0,
    eigenvalues: int = 6,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> SteadyState:
    """Solve for a steady state, stable or not, from the initial data or from a `mode`.

    `amplitude` is the mode's starting size as a share of the equilibrium; its sign counts.
    `deflate` asks for up to that many distinct solutions with positive densities. Every rank must make this call.
    """
    case = load_case(case)
    if (
        eigenvalues < 1
        or deflate < 0
        or (amplitude is not None and not (mode is not None and np.isfinite(amplitude)))
    ):
        raise InputError(
            "counts must be positive, and an amplitude needs a mode and a finite value."
        )
    folder = OutputFolder(out, comm, overwrite)
    with about(case):
        folder.refuse_as_source(case)
        require_autonomous(case)
        numbers = None if mode is None else np.atleast_1d(mode).tolist()
        case = with_initial_data(case, from_equilibrium=mode is not None)
        result = _solve(case, folder, numbers, amplitude, deflate, eigenvalues)
    if plots and out is not None:
        for each in (result, *result.solutions):
            folder.once(partial(draw_solution, each.folder))
    return result


@alone_without_a_mesh
def _solve(
    case: Case,
    folder: OutputFolder,
    mode: list[int] | None,
    amplitude: float | None,
    deflate: int,
    leading: int,
) -> SteadyState:
    problem, start = steady_start(on_stored_mesh(prepare(case, folder.comm)), starting_state)

    def store(found: Checked, method: str, path: Path) -> SteadyState:
        result = describe_steady(found, leading, method, path, start.densities)
        return store_steady(found, start.densities, result)

    with folder, Newton(problem.borders) as newton, carrying(problem.warnings):
        folder.claim()
        if mode is None:
            (state, method), notes = first_state(problem, newton, start.values), []
        else:
            state, method = (
                state_from_mode(problem, newton, start.values, mode, amplitude),
                "Newton",
            )
            notes = drifting_mode(problem.system, mode, state)
        problem = replace(problem, warnings=(*problem.warnings, *notes, *newton.option_warnings()))
        found = checked_state(problem, state, leading)
        folder.clear()
        result = store(found, method, folder.path)
        others = deflated_states(problem, newton, eigensolver_for(problem.borders), state, leading)
        solutions = (
            store(each, "deflation", folder.path / "solutions" / str(number))
            for number, each in enumerate(
                itertools.islice(surviving(problem, others, leading), deflate)
            )
        )
        return replace(result, solutions=tuple(solutions))

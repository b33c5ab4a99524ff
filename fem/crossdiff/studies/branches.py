"""Branches of steady states in one parameter."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.case.case import Case
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.errors import InputError
from crossdiff.results.branches import Diagram
from crossdiff.results.folder import FIGURES
from crossdiff.results.writing import claimed, temporary_folder
from crossdiff.solve.continuation import Limits
from crossdiff.solve.factorization import require_regular
from crossdiff.solve.newton import Newton
from crossdiff.space.runtime import MPI, on_root
from crossdiff.studies.context import about, parameter_range
from crossdiff.studies.explorer import Explorer
from crossdiff.studies.interrupts import StopRequest
from crossdiff.studies.resolution import Waves, shortest_waves
from crossdiff.studies.setup import initial_state, prepare, uniform_equilibria
from crossdiff.studies.simulate import refuse_own_source
from crossdiff.studies.steady import first_state, with_initial_data

# A mesh with a multiple of this many cells keeps the symmetries of the low modes, by dimension.
_SYMMETRIC_CELLS = {1: 12, 2: 2, 3: 2}


def follow_branches(
    case: CaseLike,
    parameter: str,
    range: Sequence[float | str],
    out: str | os.PathLike[str] | None = None,
    *,
    depth: int = 1,
    max_step: float = 0.06,
    max_steps: int = 300,
    max_branches: int = 40,
    overwrite: bool = False,
    plots: bool = True,
    comm: Any = None,
) -> Diagram:
    """Continue the steady state of the initial data both ways from the case's own value.

    Branches are switched at branch points down to `depth`. A step's length is the relative change
    of the state, combined with the parameter's change over its range. Every rank must call this.
    """
    case, comm = with_initial_data(load_case(case)), comm or MPI.COMM_WORLD
    name, low, high = parameter_range(case, parameter, range)
    if not low <= case.parameters[name] <= high:
        raise case.error(
            f"{name} is {case.parameters[name]:g}, outside the range, so there is no point to start "
            f"from. Widen the range, or give a start with --set {name}=VALUE."
        )
    if case.domain is None:
        raise case.error(
            "[domain]: this table is missing. `scan` follows the equilibria of an ODE."
        )
    if depth < 0 or not 0 < max_step <= 1 or min(max_steps, max_branches) < 1:
        raise InputError(
            "the depth cannot be negative, the step lies in (0, 1], and limits are positive."
        )
    folder = temporary_folder(comm) if out is None else Path(out)
    with about(case):
        refuse_own_source(case, folder)
        multiple = _SYMMETRIC_CELLS[len(case.domain.size)] if case.domain.is_box else 1
        problem = prepare(
            case, comm, on_root(comm, lambda: _waves_over(case, name, low, high)), multiple
        )
        require_regular(problem.system)
        guess = initial_state(problem).values
        with claimed(folder, comm, overwrite) as clear, StopRequest() as stop:
            with Newton(problem.system) as newton:
                state = first_state(problem, newton, guess)[0]
            clear()
            explorer = Explorer(problem, name, Limits(low, high, max_step, max_steps), folder, stop)
            diagram = explorer.explore(np.append(state, case.parameters[name]), depth, max_branches)
    if plots and out is not None:
        on_root(comm, lambda: _draw(diagram))
    return diagram


def _draw(diagram: Diagram) -> None:
    from crossdiff.report.diagram import diagram_figure
    from crossdiff.report.style import save_figure

    figure = diagram_figure(diagram.title, diagram.parameter, diagram.branches)
    save_figure(figure, diagram.folder / FIGURES / "diagram.png")


def _waves_over(case: Case, name: str, low: float, high: float) -> Waves:
    """The shortest waves at the case's value, and near both ends of the range."""
    found = []
    for value in (case.parameters[name], *(low + share * (high - low) for share in (0.02, 0.98))):
        try:
            changed = replace(
                case, parameters=case.parameters.changed({name: float(f"{value:.6g}")})
            )
            found.append(shortest_waves(changed, uniform_equilibria(changed)))
        except InputError:  # the model has no value there; a branch will say so if it gets there
            continue
    return Waves(
        max((w.unstable for w in found), default=0), max((w.front for w in found), default=0)
    )

"""The initial state of a problem, with the checks before solving."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.initial.field import InitialField
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.well_posedness import check_coefficients
from crossdiff.errors import InputError
from crossdiff.runtime.libraries import MPI

# Losing more than this share of the initial data's variation to the mesh is worth a warning.
_LOST_DETAIL = 0.2


@dataclass(frozen=True)
class Start:
    """`densities` marks the species that start non-negative, and so should stay so."""

    values: Array
    densities: list[bool]
    warnings: tuple[str, ...] = ()


def initial_state(
    problem: Problem, stored: Callable[[Array], Array] | None = None, copied: Array | None = None
) -> Start:
    """`stored` gives the data of `from` at any points; `copied` holds them if they are on this mesh."""
    case, system, initial = problem.case, problem.system, problem.case.initial
    if initial is None:
        raise InputError("[initial]: this table is missing. Give each species' initial data.")
    same_mesh = system.comm.allreduce(copied is not None, MPI.LAND)
    field = InitialField(system, initial, problem.equilibrium, stored)
    nodal = field.at_nodes(copied if same_mesh else None)
    exact = nodal[: system.space.owned]
    check_coefficients(system, 0.0, exact)
    densities = (system.largest(-exact) <= 0).tolist()
    warnings = []
    if same_mesh and initial.expressions == case.model.state_symbols:
        values = exact.copy()
    else:
        projection = field.projected(nodal)
        values = projection.values
        warnings = [
            f"the initial {name} has detail that the mesh cannot hold ({lost:.0%} of its "
            "variation); that part is left out. Raise [domain] cells if it matters."
            for name, lost in zip(case.species, projection.lost, strict=True)
            if lost > _LOST_DETAIL
        ]
    values = np.ascontiguousarray(values)
    values.ravel()[system.fixed] = fixed = system.fixed_values(0.0)
    if not system.comm.allreduce(bool(np.isfinite(fixed).all()), MPI.LAND):
        raise InputError("[boundary]: a boundary value is not finite at t = 0.")
    return Start(values, densities, tuple(warnings))

"""The initial state of a problem, with the checks before solving."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.consistency import consistent
from crossdiff.discrete.initial.field import InitialField
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.walls import drift_hints
from crossdiff.discrete.well_posedness import check_coefficients
from crossdiff.errors import InputError
from crossdiff.model.symbols import SPACE
from crossdiff.runtime.libraries import MPI

# Losing more than this share of the initial data's variation to the mesh is worth a warning.
_LOST_DETAIL = 0.2


@dataclass(frozen=True)
class Start:
    """`sizes` holds the size of each species that starts non-negative, and None for the others."""

    values: Array
    sizes: list[float | None]
    warnings: tuple[str, ...] = ()
    unseen: Array | None = None
    """(cells, directions, species): the size of detail that the projection has removed."""
    unheld: Array | None = None
    """The values before those on the boundary were prescribed."""
    hints: tuple[str, ...] = ()
    """Warnings that no other mesh would remove."""

    @property
    def densities(self) -> list[bool]:
        return [size is not None for size in self.sizes]


def initial_state(
    problem: Problem, stored: Callable[[Array], Array] | None = None, copied: Array | None = None
) -> Start:
    """`stored` gives the data of `from` at any points; `copied` holds them if they are on this mesh."""
    system = problem.system
    case, initial = system.case, system.case.initial
    if initial is None:
        raise InputError("[initial]: this table is missing. Give each species' initial data.")
    same_mesh = (copied := system.space.from_patch(copied)) is not None
    field = InitialField(system, initial, problem.equilibrium, stored, problem.noise_length)
    nodal, space = field.at_nodes(copied if same_mesh else None), system.space
    low = exact = nodal[: space.owned]
    if system.evolving == system.width:
        check_coefficients(system, 0.0, exact)
    values, warnings, unseen = exact.copy(), [], None
    if space.dimension and not (
        same_mesh
        and initial.expressions[: len(case.species)]
        == case.model.state_symbols[: len(case.species)]
    ):
        projection = field.projected(nodal)
        values = projection.values
        low = exact if stored else projection.low
        warnings = [
            f"the initial {name} has detail that the mesh cannot hold ({lost:.0%} of its "
            "variation); that part is left out. Raise [domain] cells if it matters."
            for name, lost in zip(case.species[: system.evolving], projection.lost, strict=False)
            if lost > _LOST_DETAIL
        ]
        along = [[e.has(x) for e in initial.expressions] for x in SPACE[: len(space.grid)]]
        counts = (along or True) & (projection.lost > _LOST_DETAIL / 4)
        unseen = projection.misses[:, None] * counts / 2
    unheld, values = values, values.copy()
    values.ravel()[system.fixed] = fixed = system.fixed_values(0.0)
    if not system.comm.allreduce(bool(np.isfinite(fixed).all()), MPI.LAND):
        raise InputError("[boundary]: a boundary value is not finite at t = 0.")
    if system.evolving < system.width:
        values, low = consistent(system, 0.0, values), low.copy()
        low[:, system.evolving :] = unheld[:, system.evolving :] = values[:, system.evolving :]
        check_coefficients(system, 0.0, values)
    # A formula such as 1 + cos(x) may end a rounding error below zero.
    sizes, below = system.largest(np.abs(values)), system.largest(-low)
    found = [
        float(size) if x <= 1e-15 * size else None for size, x in zip(sizes, below, strict=True)
    ]
    found = [None if field in case.model.inner else size for field, size in enumerate(found)]
    hints = tuple(drift_hints(system, values))
    return Start(values, found, tuple(warnings), unseen, unheld, hints)

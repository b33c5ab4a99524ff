"""What the mesh must do for the data that no field can stand in for.

Those are the coefficients of transport, boundary values, and data within a nonlinear function of a
species. They are taken at quadrature points, which must not miss them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Case
from crossdiff.discrete.data.fields import (
    as_field,
    has_moments_only,
    known_values,
    times_to_look_at,
)
from crossdiff.discrete.data.jumps import jumps_at_seam
from crossdiff.discrete.data.projection import Field
from crossdiff.discrete.data.quadrature import Batch, Quadrature
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.model import kinks
from crossdiff.model.features import WAVES, data_in
from crossdiff.model.symbols import SPACE
from crossdiff.runtime.libraries import MPI

# The points may miss this share of such data's variation. The solution's error shows the rest.
MOST_MISSED = 0.03


@dataclass(frozen=True)
class Missed:
    """The largest share of any data that is missed, whose they are, and the cell sizes that help."""

    share: float
    place: str
    sizes: Array


def every_expression(case: Case) -> list[sympy.Expr]:
    conditions = (c.expression for c in (*case.boundary, *case.held))
    return [*case.model.expressions, *conditions, *case.shapes.values()]


def has_jump_within_kinetics(case: Case) -> bool:
    """Then the reaction at a node on the jump is not the mean of its two sides."""
    state = case.model.state_symbols
    return any(
        part.has(kinks.step) and not has_moments_only(case, part, f)
        for f in case.model.source
        for part in data_in([f], state)
    )


def can_take_data_at_nodes(case: Case, space: Space) -> bool:
    """Not if data have two values at a node of a seam, and no field can stand in for them."""
    if not space.is_periodic:
        return True
    state = case.model.state_symbols
    sources = [*case.model.kinetics, *(c.expression for c in case.boundary if c.kind == "flux")]
    parts = [p for f in sources for p in data_in([f], state) if not has_moments_only(case, p, f)]
    return not jumps_at_seam(case, space, [*parts, *(case.model.potential or ())])


def _pointwise_data(system: System) -> Iterator[tuple[str, sympy.Expr, Indices | None]]:
    case, state = system.case, system.model.state_symbols
    for field, f in enumerate(system.model.source):
        parts = data_in(system.model.flux_parts(field), state)
        parts += [part for part in data_in([f], state) if not has_moments_only(case, part, f)]
        yield from ((system.model.place(field), part, None) for part in parts)
    for condition, facets in (*system.fluxes, *system.held) if system.space.dimension > 1 else ():
        for part in data_in([condition.expression], state):
            if condition.kind == "value" or not has_moments_only(case, part, condition.expression):
                yield f"[boundary.{condition.boundary}] {condition.species}", part, facets


def missed_data(system: System) -> Missed | None:
    """None if the mesh sees all data well enough."""
    space, worst, sizes = system.space, (0.0, ""), None
    for place, part, facets in _pointwise_data(system):
        plain = Quadrature(space, facets)
        for t in times_to_look_at(system.case, part):
            known = known_values(system.parameters, t)
            divided = plain.divided_for([part], known, 0.3)
            if not (
                part.has(*WAVES) or space.comm.allreduce(bool(divided.is_divided.any()), MPI.LOR)
            ):
                continue
            shares = _missed_shares(space, as_field(part, known), plain, divided)
            if (total := space.comm.allreduce(shares.sum())) > MOST_MISSED:
                worst = max(worst, (total, place))
                count = space.comm.allreduce(np.count_nonzero(shares > 1e-3 * total / space.nodes))
                along = [part.has(x) for x in SPACE[: space.axes]] if space.grid else [True]
                chosen = (shares > 0.2 * total / count)[:, None] & along
                wanted = np.where(chosen, space.geometry.sizes / (3 if total > 0.3 else 2), np.inf)
                sizes = wanted if sizes is None else np.minimum(sizes, wanted)
    return None if sizes is None else Missed(*worst, sizes)


def _missed_shares(space: Space, field: Field, plain: Quadrature, divided: Quadrature) -> Array:
    """By cell, the error of the plain rule, over ∫ |field - its mean|."""

    def sampled(batches: Iterable[Batch]) -> list[tuple[Batch, Array]]:
        return [
            (b, field(b.points.reshape(-1, 3), b.cells).reshape(b.weights.shape)) for b in batches
        ]

    exact, missed = sampled(divided.batches(2 * space.degree + 5)), np.zeros(len(space.cell_nodes))
    sums = sum((np.array([b.weights.sum(), (b.weights * f).sum()]) for b, f in exact), np.zeros(2))
    measure, total = space.comm.allreduce(sums)
    mean = total / measure if measure else 0.0
    for sign, samples in ((1, exact), (-1, sampled(plain.batches(space.degree + 1)))):
        for batch, values in samples:
            np.add.at(missed, batch.cells, sign * (batch.weights * (values - mean)).sum(axis=1))
    variation = space.comm.allreduce(sum((b.weights * np.abs(f - mean)).sum() for b, f in exact))
    return np.asarray(np.abs(missed) / (variation + 1e-9 * abs(total) + 1e-300))

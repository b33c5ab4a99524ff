"""Stands in a nodal field for each factor that is narrow or jumps, with that factor's moments.

A source then brings in the right amount at the right place on any mesh. A factor of a species is
kept within its own range too, since an overshoot would turn a sink into a source.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.case.case import Case
from crossdiff.discrete.data.bounds import bounded
from crossdiff.discrete.data.jumps import jumps_at_seam
from crossdiff.discrete.data.projection import Field, Projector
from crossdiff.discrete.data.quadrature import Quadrature
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.model import kinks
from crossdiff.model.features import WAVES, data_in, is_factor, with_data_replaced
from crossdiff.model.given import Given
from crossdiff.model.symbols import SPACE, TIME, Slope, derivative, numeric, symbol
from crossdiff.runtime.libraries import MPI

# A factor that moves is looked at this many times, and gets this share of the usual quadrature.
_TIMES, _MOVING_EFFORT = 9, 0.2


def known_values(parameters: Mapping[str, float], t: float) -> dict[sympy.Expr, float]:
    return {symbol(name): value for name, value in parameters.items()} | {TIME: t}


def times_to_look_at(case: Case, part: sympy.Expr) -> Array:
    end = case.time.end if case.time else 0.0
    return np.linspace(0, end, _TIMES) if part.has(TIME) else np.zeros(1)


def as_field(part: sympy.Expr, known: Mapping[sympy.Expr, float]) -> Field:
    """A place where it has no value is left to the checks of the equations."""
    function = numeric([part], (*SPACE, *known))
    return lambda points, _: np.nan_to_num(
        function(*points.T, *known.values()).T, posinf=0, neginf=0
    )


def has_moments_only(case: Case, part: sympy.Expr, expression: sympy.Expr) -> bool:
    """Whether a field can stand in for this part of a reaction or an inflow."""
    regional = case.parameters.dependents(n for region in case.regions.values() for n in region)
    linear = is_factor(part, expression, case.model.state_symbols)
    return linear and not any(part.has(symbol(name)) for name in regional)


def check_same_on_all_ranks(case: Case, comm: Any) -> None:
    for name, data in case.fields.items():
        if data.samples and len(set(comm.allgather(data.samples.digest))) > 1:
            raise InputError(
                f"[fields] {name}: the ranks were given different data. Seed random numbers, as "
                "in np.random.default_rng(0)."
            )


@dataclass
class _StandIn:
    name: sympy.Symbol
    part: sympy.Expr
    projector: Projector
    is_bounded: bool
    inputs: tuple[float, ...] | None = None


class DataFields:
    """`at_nodes` says that the system takes its data at the nodes, which may lie on a jump."""

    def __init__(self, case: Case, space: Space, at_nodes: bool, lumped: bool) -> None:
        self.case, self.space, self._at_nodes, self._lumped = case, space, at_nodes, lumped
        self._stand_ins: list[_StandIn] = []
        check_same_on_all_ranks(case, space.comm)

    @property
    def names(self) -> list[sympy.Symbol]:
        return [each.name for each in self._stand_ins]

    def within(
        self, expressions: Sequence[sympy.Expr], facets: Indices | None = None
    ) -> list[sympy.Expr]:
        """The reactions, or the inflows on `facets`, with the names of fields in them."""
        state, space = self.case.model.state_symbols, self.space
        if space.dimension <= (facets is not None) or not any(e.has(*SPACE) for e in expressions):
            return list(expressions)
        quadrature = Quadrature(space, facets)
        names: dict[sympy.Expr, sympy.Symbol] = {}
        for part in data_in(expressions, state):
            users = [e for e in expressions if part in data_in([e], state)]
            if self._is_rough(part, quadrature) and all(
                has_moments_only(self.case, part, user) for user in users
            ):
                names[part] = symbol(f"field {len(self._stand_ins) + len(names)}")
        if not names:
            return list(expressions)
        changed = [with_data_replaced(e, state, lambda p: names.get(p, p)) for e in expressions]
        projector = Projector(quadrature, self._lumped)
        for part, name in names.items():
            is_bounded = any(derivative(e, name).has(*state, Slope) for e in changed)
            self._stand_ins.append(_StandIn(name, part, projector, is_bounded))
        return changed

    def _is_rough(self, part: sympy.Expr, quadrature: Quadrature) -> bool:
        if any(not each.data.is_smooth for each in part.atoms(Given)) or (
            part.has(kinks.step) and (self._at_nodes or part.has(TIME))
        ):
            return True
        if self._at_nodes and jumps_at_seam(self.case, self.space, [part]):
            return True
        for t in times_to_look_at(self.case, part):
            found = quadrature.divided_for([part], known_values(self.case.parameters, t), 0)
            if self.space.comm.allreduce(bool(found.is_divided.any()), MPI.LOR):
                return True
        return False

    def changes(self, t: float, parameters: Mapping[str, float]) -> Iterator[tuple[int, Array]]:
        """The number and the owned values of each field that differs from the last time."""
        if not self._stand_ins:
            return
        known, space = known_values(parameters, t), self.space
        for number, each in enumerate(self._stand_ins):
            inputs = tuple(value for name, value in known.items() if name in each.part.free_symbols)
            if inputs == each.inputs:
                continue
            each.inputs, field, projector = inputs, as_field(each.part, known), each.projector
            effort = _MOVING_EFFORT if each.part.has(TIME) else 1
            quadrature = projector.quadrature.divided_for([each.part], known, effort)
            nodal = field(space.points, np.empty(0, int))
            found = projector(field, nodal, quadrature, refine=each.part.has(*WAVES))
            values, own = found.values[:, 0], nodal[: space.owned, 0]
            if each.is_bounded:
                low, high = np.minimum(found.low[:, 0], own), np.maximum(found.high[:, 0], own)
                values = bounded(space, values, projector.weights, low, high)
            yield number, values

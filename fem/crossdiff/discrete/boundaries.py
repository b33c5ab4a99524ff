"""Places a case's conditions on the mesh, as values at nodes and as inflows G·n through facets.

A gradient condition becomes the inflow that G gives with that normal derivative. An auxiliary
always gets such an inflow, so that it is the derivative it stands for up to the boundary.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy

from crossdiff.arrays import Indices
from crossdiff.case.case import Case, Condition
from crossdiff.discrete.held_regions import nodes_in
from crossdiff.discrete.space import Space
from crossdiff.errors import InputError
from crossdiff.model.model import Model
from crossdiff.model.symbols import NORMAL, Slope, slopes_of

_NONE: Indices = np.empty(0, np.int32)


@dataclass(frozen=True)
class Placed:
    """Conditions with this rank's facets, or with its owned nodes. Their `species` may be any field."""

    fluxes: list[tuple[Condition, Indices]] = field(default_factory=list)
    held: list[tuple[Condition, Indices]] = field(default_factory=list)
    values: list[tuple[Condition, Indices]] = field(default_factory=list)
    unsaid: dict[str, Indices] = field(default_factory=dict)
    """By species, the facets of the boundary for which the case gives no condition."""

    @property
    def needs_normals(self) -> bool:
        return any(c.expression.has(*NORMAL, Slope) for c, _ in self.fluxes)


def place_conditions(case: Case, space: Space) -> Placed:
    placed, exterior = Placed(), space.named.exterior if space.dimension else _NONE
    shares = [_shares(case, space, name) for name in case.species]
    numbers = np.full((len(exterior), len(shares)), -1)
    for species, own in enumerate(shares):
        for number, (condition, facets) in enumerate(own):
            numbers[np.isin(exterior, facets), species] = number
            if condition.kind == "value":
                placed.held.append((condition, facets))
            elif condition.kind == "flux" and not condition.is_zero_flux:
                placed.fluxes.append((condition, facets))
        placed.unsaid[case.species[species]] = exterior[numbers[:, species] < 0]
    if case.model.inner or any(c.kind == "gradient" for c in case.boundary):
        derived: dict[Condition, Indices] = {}
        for row in sorted(set().union(*space.comm.allgather(set(map(tuple, numbers.tolist()))))):
            conditions = [own[n][0] if n >= 0 else None for own, n in zip(shares, row, strict=True)]
            for condition in _derived(case.model, conditions):
                facets = exterior[(numbers == row).all(axis=1)]
                derived[condition] = np.union1d(derived.get(condition, _NONE), facets)
        for condition, facets in derived.items():
            (placed.held if condition.kind == "value" else placed.fluxes).append(
                (condition, facets)
            )
    _place_values(case, space, placed)
    return placed


def _shares(case: Case, space: Space, species: str) -> list[tuple[Condition, Indices]]:
    """From the last condition to the first, as later ones take facets from earlier ones."""
    taken, found = _NONE, []
    for condition in reversed([c for c in case.boundary if c.species == species]):
        side, place = space.side(condition.boundary), f"[boundary.{condition.boundary}] {species}"
        is_idle = condition.kind != "value" and condition.expression == 0
        if not space.comm.allreduce(len(side.facets)) and not is_idle:
            raise InputError(f"{place}: this domain is closed and has no boundary.")
        if condition.kind != "value" and not side.is_exterior:
            raise InputError(f"{place}: this group lies inside the domain, so it has no inflow.")
        found.append((condition, np.setdiff1d(side.facets, taken)))
        taken = np.union1d(taken, side.facets)
    return found


def _place_values(case: Case, space: Space, placed: Placed) -> None:
    """A region's value holds on its boundary too, and a later value holds at a shared corner."""
    inside = ((c, nodes_in(case, space, c)) for c in reversed(case.held))
    taken = dict.fromkeys(case.model.fields, _NONE)
    for condition, nodes in (*inside, *((c, space.nodes_on(facets)) for c, facets in placed.held)):
        placed.values.append((condition, np.setdiff1d(nodes, taken[condition.species])))
        taken[condition.species] = np.union1d(taken[condition.species], nodes)


def _derived(model: Model, conditions: Sequence[Condition | None]) -> list[Condition]:
    """What follows, on one part of the boundary, from each species' condition there."""
    count, zero, found = len(model.species), sympy.S.Zero, []
    inner = model.inner
    is_closed = not (
        any(model.drift) or any(g.has(Slope) for rest in model.flow[:count] for g in rest)
    )
    is_closed &= all(c is None or c.is_zero_flux for c in conditions)
    normal = dict.fromkeys(inner, zero)
    is_closed &= not model.inputs
    hinged = set()
    for species, condition in enumerate(conditions):
        own = _own_auxiliaries(model, species)
        if condition and condition.kind == "value":
            if condition.slope is not None:
                normal[species] = condition.slope
            elif model.order(species) == 4:
                hinged |= set(own)
                found += [replace(condition, species=model.fields[w], expression=zero) for w in own]
        elif condition and condition.kind == "gradient":
            normal[species] = condition.expression
        elif own or is_closed:
            normal[species] = zero
    for species, condition in enumerate(conditions):
        if condition and condition.kind == "gradient":
            # At fourth order the gradient is the first of two conditions, and the flux the second.
            known = normal | ({species: zero} if model.order(species) == 4 else {})
            found.append(
                replace(condition, kind="flux", expression=_normal_flux(model, species, known))
            )
    found += [
        Condition("all", model.fields[w], "flux", _normal_flux(model, w, normal))
        for w in inner
        if w not in hinged
    ]
    return [condition for condition in found if not condition.is_zero_flux]


def _own_auxiliaries(model: Model, species: int) -> list[int]:
    """The derivatives of a species through which its own equation has its highest order."""
    own, slopes = (
        (model.source[species], *model.flux[species]),
        slopes_of(model.state_symbols[species]),
    )
    return [
        w
        for w, field in enumerate(model.state_symbols)
        if w in model.inner
        and any(g.has(*slopes) for g in model.flux[w])
        and any(e.has(field, *slopes_of(field)) for e in own)
    ]


def _normal_flux(model: Model, row: int, known: Mapping[int, sympy.Expr]) -> sympy.Expr:
    """G·n, with the normal derivatives that are `known` in place of the solution's own."""

    def outward(vector: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*map(sympy.Mul, vector[: model.axes], NORMAL))

    actual = [outward(slopes_of(u)) for u in model.state_symbols]
    changes = {
        slope: slope + (known[j] - actual[j]) * n
        for j in known
        for slope, n in zip(slopes_of(model.state_symbols[j]), NORMAL, strict=True)
    }
    spread = (a * known.get(j, actual[j]) for j, a in enumerate(model.isotropic[row, :]))
    rest = [
        g.xreplace(changes) + drift
        for g, drift in zip(model.flow[row], model.downhill[row, :], strict=True)
    ]
    return sympy.Add(*spread, outward(rest))

"""Keeps a species within the bounds that its equations keep, by moving mass between neighbours.

The bounds are zero, for a density, and the range of the initial data.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.data.bounds import non_negative, within
from crossdiff.discrete.data.fields import known_values
from crossdiff.discrete.extent import Extent
from crossdiff.discrete.system import System
from crossdiff.model.intervals import Enclosure, Range, magnitude
from crossdiff.model.model import Model
from crossdiff.model.symbols import NORMAL, SPACE, slopes_of, without_slopes
from crossdiff.runtime.libraries import MPI

# A density just below zero, and the largest loss there that is no more than round-off.
_JUST_BELOW, _NO_LOSS = -1e-200, 1e-150
# A bound other than zero may be passed by this share of the range.
_SLIGHT = 1e-9
_SLIGHT_UNDERSHOOT = 1e-3
NO_BOUND = 1e300


def _pulls(model: Model, species: int) -> list[sympy.Expr]:
    """What the other fields' gradients add to its G and f, where its own gradient vanishes."""
    own = dict.fromkeys(slopes_of(model.state_symbols[species]), sympy.S.Zero)
    found = [a for j, a in enumerate(model.isotropic[species, :]) if j != species]
    for part in (*model.flow[species], model.advection[species]):
        level = sympy.S(part.xreplace(own))
        found.append(level - without_slopes(level))
    return [pull for pull in found if pull != 0]


def starting_bounds(system: System, state: Array, extent: Extent) -> Array:
    """(2, species): the ends of the initial range that the equations might keep.

    An end counts only if a plateau or a held node lies on it: a smooth peak may be higher than its nodes.
    """
    model, space, bounds = system.model, system.space, np.array([extent.low, extent.high])
    for end, sign in zip(bounds, (-1, 1), strict=True):
        is_on_it = np.abs(space.with_ghosts(state) - end) <= 1e-14 * extent.size
        held = np.zeros(state.shape, bool)
        held.ravel()[system.fixed] = is_on_it[: space.owned].ravel()[system.fixed]
        found = is_on_it[space.cell_nodes].all(axis=1).any(axis=0) | held.any(axis=0)
        end[system.comm.allreduce(found.astype(int)) == 0] = sign * NO_BOUND
    for species, (name, f) in enumerate(zip(model.fields, model.source, strict=True)):
        inflows = (c.expression for c, _ in system.fluxes if c.species == name)
        others = _pulls(model, species)
        varies = any(e.has(*SPACE) for e in (f, *inflows, *model.drift[species, :]))
        varies |= species >= model.evolving or any(c.species == name for c in system.case.held)
        if varies or others or system.region_cells or not system.space.dimension:
            bounds[:, species] = -NO_BOUND, NO_BOUND
    return bounds


class SignGuard:
    """`kept` marks the species that start non-negative, and that nothing has yet drained at zero.

    `bounds` holds the lowest and highest values that no species' equation has yet let it pass.
    """

    def __init__(self, system: System, kept: Sequence[bool], bounds: Array | None = None) -> None:
        self.system, self.kept = system, [k and i < system.evolving for i, k in enumerate(kept)]
        self.bounds = (
            np.outer([-NO_BOUND, NO_BOUND], np.ones(system.width)) if bounds is None else bounds
        )
        if system.fields.names:
            self._reach = system.space.largest_around(
                system.space.geometry.sizes.max(axis=1, keepdims=True)
            )
        self._is_bounded = bool((np.abs(self.bounds) < NO_BOUND).any())
        self._nothing: Array = np.zeros(system.width)
        self._terms = functools.cache(self._gains_and_flows)

    def _gains_and_flows(self, species: int) -> list[tuple[list[sympy.Expr], Indices | None]]:
        """A gain, then what must vanish; each with the nodes where it acts, if not at all of them."""
        system, model, space = self.system, self.system.model, self.system.space
        others = _pulls(model, species)
        drift = [a for a in model.drift[species, :] if a != 0]
        is_even = not any(a.has(*SPACE) for a in drift)
        found: list[tuple[list[sympy.Expr], Indices | None]]
        found = [([model.kinetics[species], *others, *drift * (not is_even)], None)]
        inflows = [pair for pair in system.fluxes if pair[0].species == model.fields[species]]
        # A zero gradient lets the drift out as it comes.
        outlets = [facets for c, facets in inflows if c.expression == model.outflow(species)]
        if drift and space.dimension:  # an even drift piles up only at a wall
            walls = functools.reduce(np.setdiff1d, outlets, space.named.exterior)
            found.append(([sympy.S.Zero, *drift], space.nodes_on(walls)))
        for condition, facets in inflows:
            if condition.expression != model.outflow(species):
                found.append(([condition.expression], space.nodes_on(facets)))
        return found

    def _may_pass(self, t: float, state: Array, species: int, level: float, sign: int) -> bool:
        """Whether the equations push the species on, at any node where it has passed the level."""
        system, is_past = self.system, sign * (state[:, species] - level) > 0
        may_pass = bool(is_past[system.held_nodes(species)].any())
        if system.evolving < system.width:  # these are as far from zero as their own errors
            slight = _SLIGHT_UNDERSHOOT * system.largest(np.abs(state)) * (system.mass == 0)
            state = np.where(state > -slight, np.maximum(state, 0), state)
        for terms, boundary in self._terms(species):
            for region, parameters in system.regional_nodes():
                nodes = region if boundary is None else np.intersect1d(region, boundary)
                nodes = nodes[is_past[nodes]]
                states = np.where(self.kept, np.maximum(state[nodes], 0), state[nodes])
                states[:, species] = level or _JUST_BELOW * -sign
                gain, *flows = self._values(terms, t, nodes, states, parameters)
                may_pass |= bool((sign * gain[sign > 0] > _NO_LOSS).any())
                may_pass |= any(bool((magnitude(*flow)[1] > _NO_LOSS).any()) for flow in flows)
        return bool(system.comm.allreduce(may_pass, MPI.LOR))

    def _values(
        self,
        terms: list[sympy.Expr],
        t: float,
        nodes: Indices,
        states: Array,
        parameters: Mapping[str, float],
    ) -> list[tuple[Array, Array]]:
        """The lowest and highest values. Narrow data act on a node from anywhere in its cells."""
        system, points = self.system, self.system.space.points[nodes]
        known: dict[sympy.Expr, Range] = {s: (x, x) for s, x in known_values(parameters, t).items()}
        known |= {u: (x, x) for u, x in zip(system.model.state_symbols, states.T, strict=True)}
        known |= dict.fromkeys((*system.model.slope_symbols, *NORMAL), (-1.0, 1.0))
        reach = self._reach[nodes] if system.fields.names else 0.0
        ends = np.clip([points - reach, points + reach], *system.space.bounds)
        bounds = Enclosure(known | {x: (ends[0, :, a], ends[1, :, a]) for a, x in enumerate(SPACE)})
        return [
            (np.resize(low, len(nodes)), np.resize(high, len(nodes)))
            for low, high in map(bounds, terms)
        ]

    def undershoots(self, t: float, state: Array, low: Array) -> Array:
        """By species, how far one that must not be negative is so. `low` holds their minima."""
        if min(low.tolist()) >= 0:
            return self._nothing
        for species in np.flatnonzero((low < 0) & self.kept).tolist():
            self.kept[species] = not self._may_pass(t, state, species, 0.0, -1)
        return np.asarray(np.maximum(-low, 0) * self.kept)

    def overshoots(self, t: float, state: Array, extent: Extent) -> Array:
        """By species, how far it is beyond its `bounds`."""
        if not self._is_bounded:
            return self._nothing
        self.bounds = bounds = self.bounds.copy()
        past = np.array([bounds[0] - extent.low, extent.high - bounds[1]])
        past *= past > _SLIGHT * (extent.high - extent.low)
        past[0] *= ~((bounds[0] == 0) & self.kept)
        for side, species in np.argwhere(past > 0).tolist():
            if self._may_pass(t, state, species, bounds[side, species], 2 * side - 1):
                bounds[side, species], past[side, species] = (2 * side - 1) * NO_BOUND, 0
        return np.asarray(past.max(axis=0))

    def lift(self, state: Array, undershoots: Array, overshoots: Any = 0.0) -> None:
        """Changes `state` in place."""
        system, space = self.system, self.system.space
        for species in np.flatnonzero(overshoots).tolist():
            column, held = state[:, species], system.held_nodes(species)
            column[:] = within(space, column, system.weights, held, *self.bounds[:, species])
        for species in np.flatnonzero(undershoots).tolist():
            column, held = state[:, species], system.held_nodes(species)
            if space.dimension:
                column[:] = non_negative(space, column, system.weights, held)
            else:  # with no neighbour, the step has only passed the moment of extinction
                column[:] = 0

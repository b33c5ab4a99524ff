"""The masses that a system conserves, with its regions and its boundaries."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.discrete.space import Space
from crossdiff.model.conservation import Gain, balancing, gradient_gains

if TYPE_CHECKING:
    from crossdiff.discrete.system import System

# Walls that face an axis by less than this share of a cell's side lie along it.
_ALONG = 1e-9


def wrapping_axes(space: Space) -> list[int]:
    """The periodic axes that no wall faces, as that of a hole would."""
    if not space.is_periodic or space.dimension < space.axes:
        return []
    if space.grid:
        return list(space.domain.periodic)
    # Σ ∫ ∇φ over the cells is ∮ φ n.
    slopes = space.geometry.slope_integrals.swapaxes(1, 2)
    facing, usual = (
        np.max(space.comm.allgather(np.abs(x).reshape(-1, space.axes).max(0, initial=0)), axis=0)
        for x in (space.summed(space.cell_nodes, slopes), slopes)
    )
    return [int(axis) for axis in np.flatnonzero(facing <= _ALONG * usual)]


def conserved_laws(system: "System") -> Array:
    """Rows c for which ∫ c·m u stays constant at the present parameters."""
    model, space = system.model, system.space
    laws = _balanced(system, np.eye(system.width), [model.kinetics])
    if len(laws) and space.dimension:
        periodic = [*wrapping_axes(space), *range(space.axes, 3)]
        laws = _balanced(system, laws, [*_inflows(system), *gradient_gains(model, periodic)])
    return np.asarray(laws[(laws * system.mass).any(axis=1)])


def pointwise_laws(system: "System") -> Array:
    """Rows c for which c·m u stays constant at each place, as nothing carries it."""
    model = system.model
    flux = ([g[axis] for g in model.flux] for axis in range(system.space.axes))
    laws = _balanced(system, np.eye(system.width), [model.kinetics, *flux, model.advection])
    return np.asarray(laws[(laws * system.mass).any(axis=1)])


def _balanced(system: "System", laws: Array, gains: list[Gain]) -> Array:
    own = {tuple(values.items()) for cells, values in system.regional_parameters() if len(cells)}
    for values in sorted(set().union(*system.comm.allgather(own))):
        for gain in gains:
            laws = balancing(laws, gain, system.model, dict(values))
    return laws


def _inflows(system: "System") -> Iterator[Gain]:
    """On each part of the boundary; one species may gain there what another loses."""
    fields, exterior = system.model.fields, system.space.named.exterior
    for held in sorted({c.species for c, _ in system.held} | {c.species for c in system.case.held}):
        yield [sympy.Integer(name == held) for name in fields]
    if not system.fluxes:
        return
    acts = np.column_stack([np.isin(exterior, facets) for _, facets in system.fluxes])
    for part in sorted(set().union(*system.comm.allgather(set(map(tuple, acts.tolist()))))):
        conditions = [c for (c, _), is_on in zip(system.fluxes, part, strict=True) if is_on]
        yield [sympy.Add(*(c.expression for c in conditions if c.species == n)) for n in fields]

"""The masses that a system conserves, with its regions and its boundaries."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.model.conservation import Gain, balancing, cancelling, carriers, inner_gains

if TYPE_CHECKING:
    from crossdiff.discrete.system import System

# A flow that crosses a boundary by less than this share of its speed runs along it.
_ALONG = 1e-9
_STATES, _SAMPLES = 2, 50


def conserved_laws(system: "System") -> Array:
    """Rows c for which ∫ c·m u stays constant at the present parameters."""
    model, space = system.model, system.space
    laws = _balanced(system, np.eye(system.width), [model.kinetics])
    if len(laws) and space.dimension:
        laws = _balanced(system, laws, [*_inflows(system), *inner_gains(model)])
        if len(laws) and any(f != 0 for f in model.advection):
            laws = cancelling(laws, _carried_in(system), range(system.width))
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


def _carried_in(system: "System") -> Array:
    """(fields, samples): what gradient terms carry across walls, seams and the edges of regions."""
    space, width, patch = system.space, system.width, system.space.patch()
    axes, generator = min(space.axes, system.model.axes), np.random.default_rng(0)
    places, found = np.pad(patch.points, ((0, 0), (0, 3 - space.axes)))[patch.cells], []
    for by_axis in carriers(system.model) * _STATES:
        function = system.nodal_function([f for gain in by_axis[:axes] for f in gain])
        state = generator.lognormal(size=(1, 4 * width))
        flows = np.zeros((axes, width, *patch.cells.shape))
        for cells, parameters in system.regional_parameters():
            points = places[cells].reshape(-1, 3)
            values = function(0.0, points, state, parameters)
            values = np.broadcast_to(values, (axes * width, len(points)))
            flows[:, :, cells] = np.nan_to_num(values).reshape(flows[:, :, cells].shape)
        parts = np.einsum("afcn,can->cnfa", flows, _normals(system, places)[:, :axes])
        leaks = space.summed(space.cell_nodes, parts.sum(axis=-1))
        sizes = np.abs(flows).max(axis=(0, 2, 3), initial=0) * system.spacing ** (
            space.dimension - 1
        )
        leaks = leaks * (np.abs(leaks) > _ALONG * system.largest(sizes[None]))
        leaks = leaks[leaks.any(axis=1)]
        found.append(leaks[:: len(leaks) // _SAMPLES + 1])
    return np.vstack([*system.comm.allgather(np.vstack(found)), np.zeros((width, width))]).T


def _normals(system: "System", places: Array) -> Array:
    """(cells, axes, nodes): ∫ ∇φ, whose sum over the cells is ∮ φ n. A round shape has its exact normal."""
    space = system.space
    if space.domain.shape not in ("disk", "sphere") or system.region_cells:
        return space.geometry.slope_integrals
    outward = (places - space.domain.origin).swapaxes(1, 2) / space.domain.size[0]
    is_on_rim = np.abs(np.linalg.norm(outward, axis=1, keepdims=True) - 1) < _ALONG
    return np.asarray(outward * is_on_rim * system.spacing)

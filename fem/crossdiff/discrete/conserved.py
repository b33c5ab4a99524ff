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
# A convolution that takes a constant to one within this share loses nothing at a wall.
_EVEN = 1e-6


def conserved_laws(system: "System") -> Array:
    """Rows c for which ∫ c·m u stays constant at the present parameters.

    If a delayed species has a share in c, what is on its way counts too; see `held_at_rest`.
    """
    model, space = system.model, system.space
    laws = _balanced(system, *_with_inputs(system, _total_gains(system)))
    if len(laws) and space.dimension:
        laws = _balanced(system, laws, [*_inflows(system), *inner_gains(model)])
        if len(laws) and any(f != 0 for f in model.advection):
            laws = cancelling(laws, _carried_in(system), range(system.width))
    return np.asarray(laws[(laws * system.mass).any(axis=1)])


def pointwise_laws(system: "System") -> Array:
    """Rows c for which c·m u stays constant at each place, as nothing carries it."""
    model = system.model
    flux = ([g[axis] for g in model.flux] for axis in range(system.space.axes))
    laws, kinetics = _with_inputs(system, {})
    laws = _balanced(system, laws, [*kinetics, *flux, model.advection])
    return np.asarray(laws[(laws * system.mass).any(axis=1)])


def held_at_rest(system: "System", laws: Array) -> Array:
    """The factors of the fields in each mass c·m u + Σ c_w ∫ u dt over w's lag, if the past is constant."""
    factors = laws * system.mass
    if system.model.delays:
        delays = system.inputs.delays
        for w, source, lag in zip(delays.fields, delays.sources, delays.lags(0.0), strict=True):
            factors[:, source] += lag * laws[:, w]
    return np.asarray(factors)


def _total_gains(system: "System") -> dict[int, float]:
    """By field, the g in ∫ w = g ∫ argument, for the sums over space that have one."""
    if not system.model.sums:
        return {}
    sums, found = system.inputs.sums, {}
    for field, linear in zip(sums.fields, sums.maps, strict=True):
        gain = float(linear.response(np.zeros(1))[0])
        misses = np.abs(linear.change(np.ones(system.space.owned)) - gain)
        if system.largest(misses[:, None])[0] <= _EVEN * linear.gain:
            found[field] = gain
    return found


def _with_inputs(system: "System", gains: dict[int, float]) -> tuple[Array, list[Gain]]:
    """The rows that may be combined, and the kinetics with 0 = gain argument - w for the inputs.

    On the mesh an input's row reads 0 = -w, which would cancel any term that is linear in w.
    """
    model, kinetics = system.model, list(system.model.kinetics)
    usable = np.ones(system.width, bool)
    for each in model.inputs:
        field = model.fields.index(each.field)
        usable[field] = each.kind == "delay" or field in gains
        kinetics[field] = gains.get(field, 1) * each.argument - model.state_symbols[field]
    return np.eye(system.width)[usable], [kinetics]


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

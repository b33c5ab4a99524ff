"""Sizes and rates to measure things against, which do not depend on the units of any species."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.system import System
from crossdiff.model.elimination import eliminated, slaved

_SAMPLES = 64
# A species below this share of the size at which it would matter is absent.
_ABSENT = 1e-9


def fastest_rate(kinetics: Array) -> float:
    """The largest of the species' own rates and of the geometric means of their couplings."""
    roots = np.sqrt(np.abs(kinetics))
    return float((roots * roots.swapaxes(-1, -2)).max(initial=0))


def sizes_that_matter(system: System, t: float, state: Array, sizes: Array) -> Array:
    """Each species' size, or if that is more, the size at which it acts on another or is fed by one."""
    space = system.space
    some = slice(0, space.owned, space.owned // _SAMPLES + 1)
    blocks = np.nan_to_num(
        system.coefficients(t, space.points[some], state[some]), posinf=0, neginf=0
    )
    local = blocks[:, 1].copy()
    if system.model.sums:
        blocks[:, 1] += system.inputs.sums.on_waves(t, space.points[some], state[some], None)[0]
    count, low = system.evolving, system.sample_k2[:2].max()
    if count == system.width:
        return _felt(
            system,
            state,
            sizes,
            _largest(system, blocks[:, 1]) + low * _largest(system, blocks[:, 0]),
        )
    long, middle = (blocks[:, 1] - k2 * blocks[:, 0] for k2 in (low, np.median(system.sample_k2)))
    found = _felt(system, state, sizes[:count], _largest(system, eliminated(long, count)))
    # The round-off of an inner derivative grows with the mesh, and so must its scale.
    driven = (
        np.maximum(*(_largest(system, slaved(waves, count)) for waves in (long, middle))) @ found
    )
    if system.model.sums:  # u - mean(u) cancels for a uniform change only
        driven = np.maximum(
            driven, _largest(system, slaved(local - low * blocks[:, 0], count)) @ found
        )
    others = np.maximum(sizes[count:], driven)
    if system.model.sums:  # one that cancels to zero keeps the round-off of its terms
        terms = _largest(system, blocks[:, 1])
        for w in system.inputs.sums.fields:
            others[w - count] = max(others[w - count], terms[w, :w] @ np.append(found, others)[:w])
    return np.append(found, np.where(others > 0, others, found.max()))


def _largest(system: System, matrices: Array) -> Array:
    sizes = np.abs(np.nan_to_num(matrices, posinf=0, neginf=0)).reshape(
        len(matrices), matrices.shape[1] * matrices.shape[2]
    )
    return system.largest(sizes).reshape(matrices.shape[1:])


def _felt(system: System, state: Array, sizes: Array, coupling: Array) -> Array:
    pulls = coupling * ~np.eye(len(sizes), dtype=bool) / (fastest_rate(coupling) or np.inf)
    if not sizes.any():
        sizes = np.nan_to_num(nonlinear_sizes(system, state), posinf=0)[: len(sizes)]
        sizes[0] = sizes[0] if sizes.any() else 1.0
    felt = np.where(
        (pulls > 0) & (sizes[:, None] > 0), sizes[:, None] / np.where(pulls > 0, pulls, 1), np.inf
    )
    found = np.maximum(
        sizes, np.where(np.isfinite(felt.min(axis=0)), felt.min(axis=0), pulls @ sizes)
    )
    # A coupling may be weak by nature, so a species is never taken to be minute unless its numbers are.
    found = np.minimum(found, np.where(sizes > 0, sizes.max(), np.inf))
    return np.asarray(np.where(found > 0, found, sizes.max() or 1.0))


def species_scales(system: System, state: Array) -> Array:
    """Each species' size; one that is absent, or nearly, borrows from the others."""
    state = state.reshape(-1, system.width)
    sizes = system.largest(np.abs(state))
    if (sizes > _ABSENT * sizes.max()).all() and system.evolving == system.width:
        return sizes
    others = sizes_that_matter(system, 0.0, state, sizes)
    return np.where((sizes > _ABSENT * others) & (system.mass > 0), sizes, others)


def nonlinear_sizes(system: System, state: Array) -> Array:
    """By species, the least addition that changes the linearisation by its own size; or infinity."""
    space, trials = system.space, 10.0 ** np.arange(-40, 40, 0.25)
    place, typical = space.bounds.mean(axis=0), system.integral(state) / system.measure
    points, found = np.tile(place, (len(trials), 1)), np.full(system.width, np.inf)

    def operator(states: Array) -> Array:
        blocks = system.coefficients(0.0, points[: len(states)], states)
        return eliminated(blocks[:, 1] - system.sample_k2[:2].max() * blocks[:, 0], system.evolving)

    usual = operator(typical[None])
    for species in range(system.width):
        states = typical + trials[:, None] * np.eye(system.width)[species]
        changes = operator(states) - usual
        is_bent = [not fastest_rate(change) < fastest_rate(usual) for change in changes]
        found[species] = trials[np.argmax(is_bent)] if any(is_bent) and not is_bent[0] else np.inf
    return found

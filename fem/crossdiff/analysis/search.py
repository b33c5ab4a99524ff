"""Roots by Newton's method from many starts, where elimination cannot be used."""

import itertools
from collections.abc import Callable

import numpy as np

from crossdiff.arrays import Array
from crossdiff.model.sizes import NaturalSizes

# The starts lie within this factor of the natural sizes, or more if the terms are unbalanced there.
_REACH = 1e4
_STARTS = 6000
_ITERATIONS = 80
_MOST_FACES = 64
# Newton has converged when no density changes by more than this fraction.
_CONVERGED = 1e-11

type Field = Callable[[Array], Array]


def search_roots(
    function: Field, jacobian: Field, natural: NaturalSizes, signed: np.ndarray
) -> list[Array]:
    """Roots on each face of the orthant: some species are zero, the others positive or `signed`."""
    size, reach = len(natural.sizes), np.log(_REACH)
    by_absences = (itertools.combinations(range(size), k) for k in (size, *range(size)))
    faces = list(itertools.islice(itertools.chain.from_iterable(by_absences), _MOST_FACES))
    generator, roots = np.random.default_rng(0), []
    for absent in faces:
        present = np.setdiff1d(np.arange(size), absent)
        count = max(_STARTS // len(faces) // max(1, size // 4) ** 2, 4) if present.size else 1
        starts = np.zeros((count, size))
        # Half of the starts lie near the natural sizes, as most equilibria do.
        spreads = np.resize([0.4 * reach, reach, 0.4 * reach, reach + 2 * natural.imbalance], count)
        logs = generator.uniform(-1, 1, (count, present.size)) * np.minimum(spreads, 70)[:, None]
        starts[:, present] = natural.sizes[present] * np.exp(logs)
        if signed.any():
            starts[:, present] *= np.where(
                signed[present], generator.choice((-1, 1), logs.shape), 1
            )
        with np.errstate(all="ignore"):
            roots += list(_newton(function, jacobian, starts, present))
    return roots


def _newton(function: Field, jacobian: Field, states: Array, present: np.ndarray) -> Array:
    """Gauss-Newton on the relative changes of the present species, which keeps their signs."""
    found = [states[:0]]
    for _ in range(_ITERATIONS):
        slopes = jacobian(states)[:, :, present] * states[:, None, present]
        values = function(states)
        usable = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(values).all(axis=1)
        states, slopes, values = states[usable], slopes[usable], values[usable]
        scale = np.abs(slopes).sum(axis=2) + np.abs(values) + np.finfo(float).tiny
        slopes, values = slopes / scale[..., None], values / scale
        done = (np.abs(values) <= _CONVERGED).all(axis=1)
        if present.size:
            change = -(np.linalg.pinv(slopes, rtol=1e-12) @ values[..., None])[..., 0]
            states[:, present] *= 1 + np.clip(change, -0.8, 4)
        found.append(states[done])
        states = states[~done]
        if not states.size:
            break
    roots = np.concatenate(found)
    # Underflow makes exp(-u) vanish far outside the range of the starts.
    return roots[(np.abs(jacobian(roots)[:, :, present]).sum(axis=(1, 2)) > 0) | (not present.size)]

"""Linear conservation laws of the kinetics."""

import random
from collections.abc import Mapping

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.model.model import Model
from crossdiff.model.sizes import natural_sizes
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol

# Terms that cancel in exact arithmetic do so to about this fraction in floating point.
_CANCELS = 1e-12
# A species with less than this share in a law is there by round-off.
_TAKES_PART = 1e-9
_SAMPLES = 200


def conserved_combinations(model: Model, parameters: Mapping[str, float]) -> Array:
    """Rows c with c·f = 0 at every state. With zero flux, each ∫ c·u is constant in time.

    Each row has a species that no other row has, and its largest entry is 1 or -1.
    """
    rates, count = _sampled_rates(model, parameters), len(model.species)
    if rates.shape[1] < count:
        return np.empty((0, count))
    # Each species' rate is measured by its own typical size, and then each sample by its largest.
    scale = np.array([np.exp(np.log(np.abs(f[f != 0])).mean()) if f.any() else 1 for f in rates])
    rates = rates / scale[:, None]
    rates /= np.abs(rates).max(axis=0) + np.finfo(float).tiny
    left, singular, _ = np.linalg.svd(rates, full_matrices=False)
    laws = _separated(left[:, singular <= _CANCELS * singular[0]].T) / scale
    return np.asarray(laws / np.abs(laws).max(axis=1, keepdims=True, initial=0))


def _sampled_rates(model: Model, parameters: Mapping[str, float]) -> Array:
    """f by species and sample: near the natural sizes, and so far off that weak terms lead."""
    values = {symbol(name): parameters[name] for name in model.parameters}
    # No sample may hit a narrow source, so each profile in space or time is a variable of its own.
    profiles = {
        part: sympy.Dummy(real=True)
        for f in model.kinetics
        for part in sorted(f.atoms(sympy.Function), key=sympy.default_sort_key)
        if not part.has(*model.state_symbols)
        and part.xreplace({s: sympy.S.Zero for s, x in values.items() if not x}).has(*SPACE, TIME)
    }
    kinetics = [f.xreplace(profiles) for f in model.kinetics]
    variables = (*model.state_symbols, *SPACE, TIME, *profiles.values())
    natural = natural_sizes(kinetics, variables, values)
    draw = random.Random(0).lognormvariate  # NumPy's generators take longer to load
    spreads = [1.5, 1.5 + min(natural.imbalance, 20)] * (_SAMPLES // 2)
    samples = [[size * draw(0, spread) for spread in spreads] for size in natural.sizes]
    rates = numeric(kinetics, (*variables, *values))(*samples, *values.values())
    return rates[:, np.isfinite(rates).all(axis=0)]


def _separated(laws: Array) -> Array:
    """Gauss-Jordan elimination. A mixture of laws would lose those of the species with small units."""
    laws = laws.copy()
    for row, law in enumerate(laws):
        pivot = np.argmax(np.abs(law) > 0.1 * np.abs(law).max())
        law /= law[pivot]
        others = np.arange(len(laws)) != row
        laws[others] -= np.outer(laws[others, pivot], law)
    return np.where(np.abs(laws) > _TAKES_PART, laws, 0)

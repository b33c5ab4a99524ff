"""Linear conservation laws of the kinetics."""

import random
from collections.abc import Mapping

import numpy as np

from crossdiff.arrays import Array
from crossdiff.model.model import Model
from crossdiff.model.symbols import SPACE, TIME, numeric

# Terms that cancel in exact arithmetic do so to about this fraction in floating point.
_CANCELS = 1e-12


def conserved_combinations(model: Model, parameters: Mapping[str, float]) -> Array:
    """Rows c with c·f = 0 at every state. With zero flux, each ∫ c·u is constant in time."""
    variables = (*model.state_symbols, *SPACE, TIME)
    draw = random.Random(0).lognormvariate  # NumPy's generators take longer to load
    samples = [[draw(0, 1.5) for _ in range(200)] for _ in variables]
    rates = numeric(model.kinetics, variables + model.parameter_symbols)(
        *samples, *(parameters[name] for name in model.parameters)
    )
    rates = rates[:, np.isfinite(rates).all(axis=0)]
    if rates.shape[1] < len(rates):
        return np.empty((0, len(rates)))
    rates = rates / (np.abs(rates).max(axis=0) + np.finfo(float).tiny)
    scale = np.abs(rates).max(axis=1)
    scale[scale == 0] = 1
    left, singular, _ = np.linalg.svd(rates / scale[:, None], full_matrices=False)
    laws = left[:, singular <= _CANCELS * singular[0]].T / scale
    return np.asarray(laws / np.abs(laws).max(axis=1, keepdims=True, initial=0))

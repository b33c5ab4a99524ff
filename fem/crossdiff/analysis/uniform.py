"""A model at given parameter values, as functions of a uniform state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike

from crossdiff.errors import InputError
from crossdiff.model.model import Model
from crossdiff.model.symbols import SPACE, TIME, Array, derivative, numeric


@dataclass(frozen=True)
class Linearization:
    """Small disturbances w of a uniform state obey w_t = D Δw + J w."""

    kinetics: Array
    diffusion: Array


def require_constant_coefficients(model: Model) -> None:
    for varies, what in ((model.depends_on_space, "space"), (model.depends_on_time, "time")):
        if varies:
            raise InputError(
                f"[equations]: the coefficients vary in {what}, so the theory of uniform states "
                f"does not apply. Use `run`{' or `steady`' if what == 'space' else ''}."
            )


@lru_cache(maxsize=256)
def _tensor(model: Model, of: str, order: int) -> Callable[..., Array]:
    if of == "kinetics" and order:
        entries, order = list(model.jacobian), order - 1
    else:
        entries = list(getattr(model, of))
    for _ in range(order):
        entries = [derivative(entry, u) for entry in entries for u in model.state_symbols]
    origin = dict.fromkeys((*SPACE, TIME), sympy.S.Zero)
    variables = model.state_symbols + model.parameter_symbols
    return numeric([sympy.S(entry).xreplace(origin) for entry in entries], variables)


class UniformSystem:
    """States have the species on their last axis; any axes before it are kept."""

    def __init__(self, model: Model, parameters: Mapping[str, float]) -> None:
        self.model, self.size = model, len(model.species)
        self._values = [parameters[name] for name in model.parameters]

    def _evaluate(self, of: str, order: int, indices: int, state: ArrayLike) -> Array:
        u = np.asarray(state, dtype=float)
        if u.ndim == 1:
            values = _tensor(self.model, of, order)(*u, *self._values)
            return values.reshape((self.size,) * indices)
        values = _tensor(self.model, of, order)(*np.moveaxis(u, -1, 0), *self._values)
        return np.moveaxis(values, 0, -1).reshape(u.shape[:-1] + (self.size,) * indices)

    def kinetics(self, state: ArrayLike, order: int = 0) -> Array:
        """f, or its derivative of the given order: [i, j, k] = ∂²f_i/∂u_j∂u_k for order 2."""
        return self._evaluate("kinetics", order, order + 1, state)

    def jacobian(self, state: ArrayLike) -> Array:
        return self.kinetics(state, 1)

    def diffusion(self, state: ArrayLike, order: int = 0) -> Array:
        """D, or its derivative of the given order: [i, j, k] = ∂D_ij/∂u_k for order 1."""
        return self._evaluate("diffusion", order, order + 2, state)

    def linearize(self, state: ArrayLike) -> Linearization:
        return Linearization(self.jacobian(state), self.diffusion(state))

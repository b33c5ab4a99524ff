"""What delays and sums over space do to a uniform state, and the factors that they put on a wave."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.model.inputs import Input
from crossdiff.model.kernels import Kernel, kernel_at
from crossdiff.model.model import Model
from crossdiff.model.symbols import DISTANCE, TIME, numeric, symbol

# A kernel's integral has this many digits, counted from that of its modulus.
_DIGITS = 12
# A transform below this share of ∫ |K| is zero.
_ROUND_OFF = 1e-14
# A kernel's transform turns no faster than it would if the kernel ended where this share is left.
_EDGE = 0.02
# The step of a difference quotient of fourth order, as a share of the parameter.
_STEP = 3e-4


@dataclass(frozen=True)
class Extent:
    """What sums over space need of a domain. No two of its points are farther apart than `cut_off`."""

    dimension: int
    measure: float = 1.0
    cut_off: float = math.inf


def gain_name(term: Input) -> str:
    return f"gain of {term.field}"


def scaled_inputs(model: Model) -> list[Input]:
    """Those whose value in a uniform state is not just their argument."""
    return [term for term in model.inputs if term.kind in ("convolve", "integral")]


@lru_cache(maxsize=64)
def with_gains(model: Model) -> Model:
    """The equation of each sum is 0 = gain · argument - w, with its gain as a further parameter."""
    terms = scaled_inputs(model)
    if not terms or gain_name(terms[0]) in model.parameters:
        return model
    rows = {t.field: symbol(gain_name(t)) * t.argument - symbol(t.field) for t in terms}
    return replace(
        model,
        kinetics=tuple(rows.get(n, f) for n, f in zip(model.fields, model.kinetics, strict=True)),
        parameters=(*model.parameters, *map(gain_name, terms)),
    )


@lru_cache(maxsize=64)
def uniform_values(model: Model, with_delays: bool = True) -> dict[sympy.Symbol, sympy.Expr]:
    """Each auxiliary of a model `with_gains`, in terms of the species of a uniform state."""
    values: dict[sympy.Symbol, sympy.Expr] = {
        model.state_symbols[field]: sympy.S.Zero for field in model.inner
    }
    for term in model.inputs:
        if with_delays or term.kind != "delay":
            w, row = symbol(term.field), model.kinetics[model.fields.index(term.field)]
            values[w] = sympy.S(row.xreplace(values | {w: sympy.S.Zero}))
    return values


def kernels_of(term: Input, parameters: Mapping[str, Any], extent: Extent) -> NDArray[Any]:
    """One for each set of values of the parameters, which may be arrays."""
    names = sorted(s.name for s in term.shape.free_symbols - {DISTANCE})

    def one(*values: float) -> Kernel:
        known = dict(zip(names, values, strict=True))
        return kernel_at(term.shape, known, extent.dimension, extent.cut_off)

    made = np.frompyfunc(one, len(names), 1)(*(parameters[n] for n in names)) if names else one()
    return np.asarray(made, object)


def _of_each(function: Callable[[Kernel], float], kernels: NDArray[Any]) -> Array:
    known = {kernel: function(kernel) for kernel in set(kernels.flat)}
    return np.array([known[kernel] for kernel in kernels.flat]).reshape(kernels.shape)


def _mass(kernel: Kernel) -> float:
    """Rounded, so that a kernel which is meant to have the integral 1, or 0, has it."""
    return round(kernel.mass, _DIGITS - math.ceil(math.log10(kernel.size or 1)))


def gains(model: Model, parameters: Mapping[str, Any], extent: Extent) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for term in scaled_inputs(model):
        if not extent.dimension:
            raise InputError(f"[equations]: {term.kind}() sums over space, so it needs a [domain].")
        found[gain_name(term)] = (
            _of_each(_mass, kernels_of(term, parameters, extent))[()]
            if term.kind == "convolve"
            else extent.measure
        )
    return found


def slope_of(function: Callable[[Any], Any], value: Any) -> Any:
    """The derivative of what only quadrature gives."""
    step = _STEP * np.where(value == 0, _STEP, np.abs(value))
    near, far = (function(value + n * step) - function(value - n * step) for n in (1, 2))
    return (8 * near - far) / (12 * step)


@lru_cache(maxsize=64)
def lags_of(model: Model) -> Callable[..., Array]:
    """By input, as a function of the parameters."""
    lags = [term.shape if term.kind == "delay" else sympy.S.Zero for term in model.inputs]
    return numeric([lag.xreplace({TIME: sympy.S.Zero}) for lag in lags], model.parameter_symbols)


@dataclass(frozen=True)
class Inputs:
    """The input in `rows`[i] is w = factor · `arguments`[i] · (the fields), for a small wave.

    The arrays have the axes of the states first, and then one for the inputs. The factor is the gain
    on a uniform and steady disturbance.
    """

    rows: tuple[int, ...]
    kinds: tuple[str, ...]
    arguments: Array
    gains: Array
    lags: Array
    kernels: NDArray[Any]

    @classmethod
    def of(
        cls, model: Model, parameters: Mapping[str, Any], extent: Extent, arguments: Array
    ) -> "Inputs":
        shape = arguments.shape[:-1]
        gain, kernels = np.ones(shape), np.full(shape, None, object)
        for i, term in enumerate(model.inputs):
            gain[..., i] = parameters.get(gain_name(term), 1.0)
            if term.kind == "convolve":
                kernels[..., i : i + 1] = kernels_of(term, parameters, extent)[..., None]
        lags = np.broadcast_to(np.moveaxis(lags_of(model)(*parameters.values()), 0, -1), shape)
        rows = tuple(model.fields.index(term.field) for term in model.inputs)
        # Without a domain, a mean is its argument.
        kinds = (t.kind if extent.dimension or t.kind == "delay" else "" for t in model.inputs)
        return cls(rows, tuple(kinds), arguments, gain, lags, kernels)

    def __getitem__(self, index: Any) -> "Inputs":
        arrays = (self.arguments, self.gains, self.lags, self.kernels)
        return Inputs(self.rows, self.kinds, *(array[index] for array in arrays))

    def among(self, *kinds: str) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind in kinds]

    def factors(self, k: Array, rate: complex = 0) -> NDArray[Any]:
        """By state, wavenumber and input, for the waves exp(i k·x + `rate` t)."""
        shape = np.broadcast_shapes((*self.gains.shape[:-1], 1), k.shape)
        k = np.broadcast_to(k, shape)
        found = np.array(np.broadcast_to(self.gains[..., None, :], (*shape, len(self.rows))))
        for i in self.among("mean", "integral"):
            found[..., i] *= k == 0
        for i in self.among("convolve"):
            kernels = self.kernels[..., i]
            for kernel in set(kernels.flat):
                waves = (kernels == kernel)[..., None] & (k > 0)
                distinct, which = np.unique(k[waves], return_inverse=True)
                values = kernel.transform(distinct)
                found[..., i][waves] = (values * (abs(values) > _ROUND_OFF * kernel.size))[which]
        return found * np.exp(-rate * self.lags[..., None, :]) if rate else found

    @property
    def largest_factors(self) -> Array:
        found = np.abs(self.gains)
        for i in self.among("convolve"):
            found[..., i] = _of_each(lambda kernel: kernel.size, self.kernels[..., i])
        return found

    @property
    def reaches(self) -> Array:
        """By state and kernel."""
        return _of_each(lambda each: each.reach(_EDGE), self.kernels[..., self.among("convolve")])

"""A model at given parameter values, as functions of a uniform state."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.errors import InputError
from crossdiff.model.model import Model
from crossdiff.model.sizes import NaturalSizes, natural_sizes
from crossdiff.model.symbols import SPACE, TIME, derivative, numeric, symbol

# Beyond this factor from 1, the powers of a density in a derivative may leave the range of floats.
_EXTREME = 1e6
# A density below this share of its natural size says nothing of its species' scale.
_ABSENT = 1e-8


@dataclass(frozen=True)
class Linearization:
    """Small disturbances w of a uniform state obey w_t = D Δw + J w."""

    kinetics: Array
    diffusion: Array

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.kinetics).all() and np.isfinite(self.diffusion).all())

    def in_units(self, sizes: Array) -> "Linearization":
        """For the disturbance w / `sizes`. The eigenvalues stay the same."""
        return Linearization(in_units(self.kinetics, sizes), in_units(self.diffusion, sizes))


def in_units(matrix: Array, sizes: Array) -> Array:
    """S⁻¹ `matrix` S for S = diag(`sizes`), on the last axes."""
    return matrix * (sizes[..., None, :] / sizes[..., :, None])


def require_constant_coefficients(model: Model) -> None:
    for varies, what in ((model.depends_on_space, "space"), (model.depends_on_time, "time")):
        if varies:
            raise InputError(
                f"[equations]: the coefficients vary in {what}, so the theory of uniform states "
                f"does not apply. Use `run`{' or `steady`' if what == 'space' else ''}."
            )


def substituted(model: Model, substitution: Mapping[sympy.Symbol, sympy.Expr], *free: str) -> Model:
    """The model in which every parameter is replaced by an expression of the `free` ones."""
    return replace(model.substituted(substitution), parameters=free)


@lru_cache(maxsize=256)
def _entries(model: Model, of: str, order: int) -> list[sympy.Expr]:
    if order == 0:
        return [sympy.S(entry) for entry in getattr(model, of)]
    return [derivative(e, u) for e in _entries(model, of, order - 1) for u in model.state_symbols]


@lru_cache(maxsize=256)
def _tensor(model: Model, of: str, order: int, by: str | None, dtype: type) -> Callable[..., Array]:
    entries = _entries(model, of, order)
    if by is not None:
        entries = [derivative(entry, symbol(by)) for entry in entries]
    origin = dict.fromkeys((*SPACE, TIME), sympy.S.Zero)
    variables = model.state_symbols + model.parameter_symbols
    entries = [entry.xreplace(origin) for entry in entries]
    if dtype is float:
        return numeric(entries, variables)
    # Written into the code, a constant would have only the range of a float.
    numbers = {n for entry in entries for n in entry.atoms(sympy.Rational, sympy.Float)}
    extreme = [n for n in numbers if n and not 1e-100 < abs(float(n)) < 1e100]
    names = {number: symbol(f"#{i}") for i, number in enumerate(sorted(extreme))}
    function = numeric([e.xreplace(names) for e in entries], (*names.values(), *variables), dtype)
    return partial(function, *(dtype(str(sympy.Float(number, 20))) for number in names))


@lru_cache(maxsize=256)
def _natural_sizes(model: Model, values: tuple[float, ...]) -> NaturalSizes:
    known = dict(zip(model.parameter_symbols, values, strict=True))
    found = natural_sizes(model.kinetics, (*model.state_symbols, *SPACE, TIME), known)
    return replace(found, sizes=found.sizes[: len(model.fields)])


class UniformSystem:
    """States have the species on their last axis. Parameters may be arrays over the axes before."""

    def __init__(
        self, model: Model, parameters: Mapping[str, Any], origin: "UniformSystem | None" = None
    ) -> None:
        self.model, self.size, self._origin = model, len(model.fields), origin
        self.parameters = {name: parameters[name] for name in model.parameters}

    def at(self, changes: Mapping[str, Any]) -> "UniformSystem":
        """It keeps the natural sizes."""
        return UniformSystem(self.model, self.parameters | dict(changes), self._origin or self)

    @cached_property
    def natural(self) -> NaturalSizes:
        if self._origin:
            return self._origin.natural
        return _natural_sizes(self.model, tuple(self.parameters.values()))

    def sizes(self, state: Array) -> Array:
        """What a change of each species is measured by: its density, unless it is absent."""
        natural = self.natural.sizes
        return np.where(np.abs(state) > _ABSENT * natural, np.abs(state), natural)

    @cached_property
    def _dtype(self) -> type:
        extreme = any(not 1 / _EXTREME < size < _EXTREME for size in self.natural.sizes.tolist())
        return np.longdouble if extreme else float

    def _evaluate(self, of: str, order: int, by: str | None, state: ArrayLike) -> Array:
        u, indices = np.asarray(state, dtype=float), order + 1 + (of == "diffusion")
        columns = u if u.ndim == 1 else np.moveaxis(u, -1, 0)
        values = _tensor(self.model, of, order, by, self._dtype)(
            *columns, *self.parameters.values()
        )
        if values.ndim > 1:
            values = np.moveaxis(values, 0, -1)
        return values.reshape(values.shape[:-1] + (self.size,) * indices)

    def kinetics(self, state: ArrayLike, order: int = 0, by: str | None = None) -> Array:
        """f, or [i, j, k] = ∂²f_i/∂u_j∂u_k for order 2; differentiated once more `by` a parameter."""
        return self._evaluate("kinetics", order, by, state)

    def jacobian(self, state: ArrayLike) -> Array:
        return self.kinetics(state, 1)

    def diffusion(self, state: ArrayLike, order: int = 0, by: str | None = None) -> Array:
        """D, or [i, j, k] = ∂D_ij/∂u_k for order 1; differentiated once more `by` a parameter."""
        return self._evaluate("diffusion", order, by, state)

    def linearize(self, state: ArrayLike) -> Linearization:
        return Linearization(self.jacobian(state), self.diffusion(state))

    def named(self, values: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.model.species, map(float, values), strict=False))


def uniform_system(case: Case) -> UniformSystem:
    require_constant_coefficients(case.model)
    if case.regions:
        raise InputError(
            "[region]: the coefficients vary in space, so the theory of uniform states does not "
            "apply. Use `run` or `steady`."
        )
    return UniformSystem(case.model, case.parameters)


def free_system(case: Case, *names: str) -> UniformSystem:
    """The uniform system in which `names`, and the parameters defined through them, can vary."""
    uniform_system(case)
    used = case.parameters.sources(case.model.parameters)
    if unused := [name for name in names if name not in used]:
        raise case.error(f"the equations do not depend on {unused[0]}.")
    fixed = [
        name for name in case.model.parameters if name not in case.parameters.dependents(names)
    ]
    free = (*names, *fixed)
    return UniformSystem(
        substituted(case.model, case.parameters.in_terms_of(*free), *free), case.parameters
    )

"""A model at given parameter values, as functions of a uniform state."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from crossdiff.analysis import inputs
from crossdiff.analysis.inputs import Extent, Inputs
from crossdiff.analysis.linearization import Linearization
from crossdiff.analysis.masses import Mass
from crossdiff.arrays import Array
from crossdiff.model.model import Model
from crossdiff.model.sizes import NaturalSizes, natural_sizes
from crossdiff.model.symbols import SPACE, TIME, derivative, numeric, symbol, without_slopes

# Beyond this factor from 1, the powers of a density in a derivative may leave the range of floats.
_EXTREME = 1e6
# A density below this share of its natural size says nothing of its species' scale.
_ABSENT = 1e-8
# Coefficients that are equal along all axes differ from their mean by this share of it.
_SAME = 1e-14


@lru_cache(maxsize=256)
def _entries(model: Model, of: str, order: int) -> list[sympy.Expr]:
    if order:
        lower = _entries(model, of, order - 1)
        return [derivative(e, u) for e in lower for u in model.state_symbols]
    axes = range(model.axes)
    if of == "arguments":
        return [term.argument for term in model.inputs]
    if of == "auxiliaries":
        return [inputs.uniform_values(model)[symbol(name)] for name in model.auxiliaries]
    if of == "carrying":
        return [without_slopes(e) for a in axes for e in model.carrying(a)]
    if of == "spreading":
        return [without_slopes(e) for a in axes for b in axes for e in model.spreading(a, b)]
    return [sympy.S(entry) for entry in getattr(model, of)]


@lru_cache(maxsize=256)
def _tensor(model: Model, of: str, order: int, by: str | None, dtype: type) -> Callable[..., Array]:
    entries = _entries(model, of, order)
    if by is not None:
        entries = [derivative(entry, symbol(by)) for entry in entries]
    return compiled(model, entries, dtype)


def compiled(model: Model, entries: Sequence[sympy.Expr], dtype: type) -> Callable[..., Array]:
    """As a function of the fields and the parameters."""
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
def _natural_sizes(model: Model, free: tuple[int, ...], values: tuple[float, ...]) -> NaturalSizes:
    known = dict(zip(model.parameter_symbols, values, strict=True))
    # An equation without a time derivative may have any factor.
    factors = {i: sympy.Dummy(real=True) for i in range(len(model.fields)) if i not in free}
    kinetics = [f * factors.get(i, 1) for i, f in enumerate(model.kinetics)]
    found = natural_sizes(kinetics, (*model.state_symbols, *SPACE, TIME, *factors.values()), known)
    return replace(found, sizes=found.sizes[: len(model.fields)])


@lru_cache(maxsize=64)
def _cut(model: Model, masses: tuple[Mass, ...]) -> Model:
    rows = {mass.pivot: mass.total - mass.of(model.state_symbols) for mass in masses}
    return replace(model, kinetics=tuple(rows.get(i, f) for i, f in enumerate(model.kinetics)))


class UniformSystem:
    """States have the fields on their last axis. Parameters may be arrays over the axes before.

    The `masses` are held at their totals, if all of those are known. The gains of the sums over
    space are further parameters, which follow from the others and from the domain's `extent`.
    """

    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, Any],
        signed: Collection[str] = (),
        masses: tuple[Mass, ...] = (),
        extent: Extent | None = None,
    ) -> None:
        self.extent = extent or Extent(model.axes)
        if model.inputs:
            parameters = {**parameters, **inputs.gains(model, parameters, self.extent)}
            model = inputs.with_gains(model)
        self.model, self.size = model, len(model.fields)
        self.parameters = {name: parameters[name] for name in model.parameters}
        self.signed, self.masses = signed, masses
        known = all(mass.total is not None for mass in masses)
        self.pivots = tuple(mass.pivot for mass in masses) if known else ()
        self.free = tuple(i for i in range(model.evolving) if i not in self.pivots)
        """The fields that are free to change in a uniform state. The others follow from them."""
        self._origin: UniformSystem | None = None

    def at(self, changes: Mapping[str, Any]) -> "UniformSystem":
        """It keeps the natural sizes."""
        system = self.moved_to(changes)
        system._origin = self._origin or self
        return system

    def moved_to(self, changes: Mapping[str, Any]) -> "UniformSystem":
        """With the natural sizes that the new values suggest."""
        parameters = self.parameters | dict(changes)
        return UniformSystem(self.model, parameters, self.signed, self.masses, self.extent)

    @cached_property
    def densities(self) -> NDArray[np.bool_]:
        """By field, whether it cannot be negative."""
        model = self.model
        return np.array(
            [name in model.species and name not in self.signed for name in model.fields]
        )

    def is_interior(self, state: Array) -> bool:
        """Whether no density is absent."""
        return bool((state[self.densities] > 0).all())

    @cached_property
    def natural(self) -> NaturalSizes:
        if self._origin:
            return self._origin.natural
        return _natural_sizes(self.steady_model, self.free, tuple(self.parameters.values()))

    def sizes(self, state: Array) -> Array:
        """What a change of each field is measured by: its value, unless that is near zero."""
        natural = self.natural.sizes
        least = np.where(self.densities, _ABSENT, 0.1) * natural
        return np.where(np.abs(state) > least, np.abs(state), natural)

    @cached_property
    def dtype(self) -> type:
        extreme = any(not 1 / _EXTREME < size < _EXTREME for size in self.natural.sizes.tolist())
        return np.longdouble if extreme else float

    @cached_property
    def steady_model(self) -> Model:
        """For each mass, the equation that it has its total replaces one which the others imply."""
        return _cut(self.model, self.masses) if self.pivots else self.model

    def _evaluate(
        self, model: Model, of: str, order: int, by: str | None, state: ArrayLike, *shape: int
    ) -> Array:
        u = np.asarray(state, dtype=float)
        columns = u if u.ndim == 1 else np.moveaxis(u, -1, 0)
        values = _tensor(model, of, order, by, self.dtype)(*columns, *self.parameters.values())
        for gain, slope in self._gain_slopes(by).items() if by and of == "kinetics" else ():
            by_gain = _tensor(model, of, order, gain, self.dtype)
            values = values + slope * by_gain(*columns, *self.parameters.values())
        if values.ndim > 1:
            values = np.moveaxis(values, 0, -1)
        return values.reshape(values.shape[:-1] + shape + (self.size,) * order)

    def _gain_slopes(self, by: str) -> dict[str, Any]:
        return {
            name: inputs.slope_of(
                lambda x, name=name: self.at({by: x}).parameters[name],  # type: ignore[misc]
                self.parameters[by],
            )
            for term in inputs.scaled_inputs(self.model)
            if term.shape.has(symbol(by)) and (name := inputs.gain_name(term))
        }

    def arguments(self, state: ArrayLike, order: int, by: str | None = None) -> Array:
        """As `kinetics`, for the arguments of the inputs."""
        return self._evaluate(self.model, "arguments", order, by, state, len(self.model.inputs))

    def completed(self, species: Array) -> Array:
        """The uniform state in which the species have these values."""
        count = len(self.model.auxiliaries)
        state = np.concatenate([species, np.zeros((*species.shape[:-1], count))], axis=-1)
        if self.model.inputs:
            state[..., -count:] = self._evaluate(self.model, "auxiliaries", 0, None, state, count)
        return state

    def kinetics(self, state: ArrayLike, order: int = 0, by: str | None = None) -> Array:
        """f, or [i, j, k] = ∂²f_i/∂u_j∂u_k for order 2; differentiated once more `by` a parameter."""
        return self._evaluate(self.model, "kinetics", order, by, state, self.size)

    def balance(self, state: ArrayLike, order: int = 0, by: str | None = None) -> Array:
        """As `kinetics`, for the `steady_model`. It is zero at the equilibria."""
        return self._evaluate(self.steady_model, "kinetics", order, by, state, self.size)

    def jacobian(self, state: ArrayLike) -> Array:
        return self.kinetics(state, 1)

    def diffusion(self, state: ArrayLike, order: int = 0, by: str | None = None) -> Array:
        """D, or [i, j, k] = ∂D_ij/∂u_k for order 1; differentiated once more `by` a parameter."""
        return self._evaluate(self.model, "diffusion", order, by, state, self.size, self.size)

    def transport(self, state: ArrayLike, order: int) -> Array:
        """As `diffusion`, without the part of D that is in the model's `flow`."""
        of = "isotropic" if self.model.has_gradient_terms else "diffusion"
        return self._evaluate(self.model, of, order, None, state, self.size, self.size)

    def carries_along(self, axis: int, states: Array) -> bool:
        """Whether G has a part along the axis at these uniform states, or near them."""
        if not any(g != 0 for g in self.model.drift[:, axis]):
            return False
        flux, slope = (
            self._evaluate(self.model, "drift", order, None, states, self.size, 3)
            for order in (0, 1)
        )
        return bool(flux[..., axis].any() or slope[..., axis, :].any())

    def linearize(self, state: ArrayLike, by: str | None = None) -> Linearization:
        """With `by`, the derivatives of its matrices by that parameter."""
        model, square = self.model, (self.size, self.size)
        diffusion, drift, anisotropy, masses = self.diffusion(state, 0, by), None, None, None
        if model.has_drift:
            drift = self._evaluate(model, "carrying", 0, by, state, model.axes, *square)
        if model.has_gradient_terms:
            spread = self._evaluate(model, "spreading", 0, by, state, *[model.axes] * 2, *square)
            mean = np.eye(model.axes)[:, :, None, None] * diffusion[..., None, None, :, :]
            anisotropy = np.where(np.abs(spread - mean) <= _SAME * np.abs(mean), 0, spread - mean)
        if self.pivots:
            masses = -self.balance(state, 1)[..., list(self.pivots), : model.evolving]
        drift, anisotropy = (m if m is not None and m.any() else None for m in (drift, anisotropy))
        kinetics, slaved = self.kinetics(state, 1, by), self.size - model.evolving
        given = None
        if model.inputs:
            given = Inputs.of(model, self.parameters, self.extent, self.arguments(state, 1, by))
        return Linearization(
            kinetics, diffusion, slaved, drift, anisotropy, masses, self.pivots, given
        )

    def named(self, values: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.model.species, map(float, values), strict=False))

    def state_of(self, named: Mapping[str, float]) -> Array:
        return self.completed(np.array([named.get(name, 0.0) for name in self.model.species]))

    def describe(self, mass: Mass) -> str:
        """Such as 'u + 2 v = 3'."""
        parts = [*mass.weights, *([] if mass.total is None else [mass.total])]
        values = numeric(parts, self.model.parameter_symbols)(*self.parameters.values())
        terms = (
            f"{weight:+.7g} {name}".replace("+1 ", "+").replace("-1 ", "-")
            for name, weight in zip(self.model.species, values[: len(mass.weights)], strict=False)
            if weight
        )
        text = " ".join(f"{term[0]} {term[1:]}" for term in terms).removeprefix("+ ")
        return text if mass.total is None else f"{text} = {values[-1]:.7g}"

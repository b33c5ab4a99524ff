"""The equilibria of the kinetics at which no density is negative."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import sympy

from crossdiff.analysis.inputs import Extent
from crossdiff.analysis.masses import kinetic_part
from crossdiff.analysis.polynomial import rational_roots
from crossdiff.analysis.search import search_roots
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.arrays import Array
from crossdiff.errors import InputError
from crossdiff.model.model import Model
from crossdiff.model.symbols import derivative, numeric, symbol

# A search finds a double root to the square root of its accuracy; closer roots are one.
_SAME_ROOT = 1e-5
# A matrix whose singular values differ by more than this, after scaling, is singular.
_SINGULAR = 1e-9
# This many distinct roots with a singular Jacobian are taken for a continuum.
_CONTINUUM = 12
# A guess without a negative number means a state with one only if that is this many times nearer.
_CLEARLY = 4


@dataclass(frozen=True)
class Equilibria:
    """`states` are isolated; `continuum` is one point of a line or surface of equilibria."""

    states: tuple[Array, ...]
    method: Literal["elimination", "search"]
    continuum: Array | None = None
    signed: tuple[int, ...] = ()
    """The fields that are no densities, auxiliaries included."""
    open_masses: tuple[str, ...] = ()
    """Conserved sums whose values the case does not give."""
    extent: Extent | None = None

    def is_interior(self, state: Array) -> bool:
        return bool((np.delete(state, self.signed) > 0).all())

    @property
    def interior(self) -> tuple[Array, ...]:
        """Those at which no density is absent."""
        return tuple(filter(self.is_interior, self.states))

    @property
    def advice(self) -> str:
        if not self.open_masses:
            return ""
        return (
            f" The kinetics conserve {' and '.join(self.open_masses)}. A state in [equilibrium] "
            "with each of these species, or [initial] data without their _eq values, gives the mass."
        )


def find_equilibria(
    model: Model, parameters: Mapping[str, float], signed: Collection[str] = ()
) -> Equilibria:
    """With no mass held."""
    return equilibria_of(UniformSystem(model, parameters, signed))


def equilibria_of(system: UniformSystem) -> Equilibria:
    """All of them for rational kinetics; otherwise those that a search finds."""
    visible = system
    if system.model.auxiliaries:
        model = kinetic_part(system.model)
        visible = UniformSystem(model, system.parameters, system.signed, system.masses)
    found = _roots(visible)
    return replace(
        found,
        states=tuple(map(system.completed, found.states)),
        continuum=None if found.continuum is None else system.completed(found.continuum),
        extent=system.extent,
        signed=tuple(np.flatnonzero(~system.densities).tolist()),
        open_masses=tuple(system.describe(mass) for mass in system.masses if mass.total is None),
    )


def _roots(system: UniformSystem) -> Equilibria:
    model, signed = system.steady_model, ~system.densities
    exact = {symbol(name): sympy.Rational(repr(float(x))) for name, x in system.parameters.items()}
    kinetics = [sympy.S(f.xreplace(exact)) for f in model.kinetics]
    if any(f.has(sympy.zoo, sympy.nan, sympy.I) for f in kinetics):
        raise InputError("[equations]: the kinetics have no real value at these parameters.")
    roots = rational_roots(kinetics, model.state_symbols, signed.tolist(), model.equations)
    if roots is None:
        slopes = partial(system.balance, order=1)
        states = _distinct(search_roots(system.balance, slopes, system.natural, signed), _SAME_ROOT)
        flat = [is_singular(slopes(state)) for state in states]
        if sum(flat) < _CONTINUUM:
            return Equilibria(tuple(states), "search")
        isolated = tuple(s for s, singular in zip(states, flat, strict=True) if not singular)
        return Equilibria(isolated, "search", _typical(np.array(states)[flat], system))

    states = _distinct([np.array(root) for root in roots.isolated], 1e-14)
    on_families = [
        point
        for family in roots.families
        for point in _points_on(family, system)
        if np.isfinite(system.kinetics(point)).all()
    ]
    if len(found := _distinct(on_families, _SAME_ROOT)) >= _CONTINUUM:
        if system.pivots:  # what is left singular lies on the family, where two factors vanish
            states = [state for state in states if not is_singular(system.balance(state, 1))]
        return Equilibria(tuple(states), "elimination", _typical(np.array(found), system))
    method: Literal["search", "elimination"] = "search" if roots.families else "elimination"
    return Equilibria(tuple(_distinct(states + found, _SAME_ROOT) if found else states), method)


def _points_on(family: list[sympy.Expr], system: UniformSystem) -> list[Array]:
    unknowns, size = system.model.state_symbols, system.size
    if not family:
        return [system.natural.sizes * (1 + k) for k in range(_CONTINUUM)]
    values = numeric(family, unknowns)
    slopes = numeric([derivative(f, u) for f in family for u in unknowns], unknowns)
    return search_roots(
        lambda u: values(*u.T).T,
        lambda u: slopes(*u.T).T.reshape(len(u), len(family), size),
        system.natural,
        ~system.densities,
    )


def _typical(states: Array, system: UniformSystem) -> Array:
    logs = np.log(np.abs(states) / system.natural.sizes + 1e-300)
    return states[np.abs(logs).sum(axis=1).argmin()]


def _distinct(states: list[Array], tolerance: float) -> list[Array]:
    """Without repeats; those with fewer species come first."""
    kept, rest = [], np.array(states)
    while len(rest):
        kept.append(rest[0])
        rest = rest[(np.abs(rest - rest[0]) > tolerance * np.abs(rest[0])).any(axis=1)]
    return sorted(kept, key=lambda state: (np.count_nonzero(state), *state))


def is_singular(matrix: Array) -> bool:
    """Whether an eigenvalue is zero beside the others, to round-off."""
    if not np.isfinite(matrix).all():
        return False
    moduli = np.abs(np.linalg.eigvals(matrix))
    return bool(moduli.min() <= _SINGULAR * moduli.max())


def describe_state(species: Sequence[str], state: Sequence[float] | Array) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in zip(species, state, strict=False))


def _nearest(model: Model, states: Sequence[Array], near: Mapping[str, float]) -> Array:
    columns, target = [model.species.index(name) for name in near], np.array(list(near.values()))

    def among(some: Sequence[Array]) -> tuple[Array, Array]:
        values = np.array(some)[:, columns]
        scale = np.maximum(np.abs(target), np.abs(values).max(axis=0)) + np.finfo(float).tiny
        distances = np.linalg.norm((values - target) / scale, axis=1)
        # A guess that names some species only can fit several; the one with most species wins.
        return some[len(some) - 1 - int(distances[::-1].argmin())], scale

    best, scale = among(states)
    if target.min() < 0 or not (unsigned := [state for state in states if state.min() >= 0]):
        return best
    other = among(unsigned)[0]
    close, far = (np.linalg.norm((state[columns] - target) / scale) for state in (best, other))
    return best if _CLEARLY * close < far else other


def pick_equilibrium(model: Model, found: Equilibria, near: Mapping[str, float]) -> Array:
    """The equilibrium nearest to `near`; or else the only positive one, or the only interior one."""
    if near and found.states:
        return _nearest(model, found.states, near)
    count, interior = len(model.species), found.interior
    if found.continuum is not None and (found.is_interior(found.continuum) or found.advice):
        raise InputError(
            "the equilibria are not isolated: they form a line or surface through "
            f"{describe_state(model.species, found.continuum)}."
            f"{found.advice or ' Write the state as numbers.'}"
        )
    for candidates in ([state for state in interior if (state[:count] > 0).all()], interior):
        if len(candidates) == 1:
            return candidates[0]
    listed = "".join(
        f"\n    {describe_state(model.species, state)}" for state in interior or found.states
    )
    signed = sum(field < count for field in found.signed)
    if interior:
        raise InputError(
            f"there are {len(interior)} {'' if signed else 'positive '}equilibria. Pick one by "
            f"giving a state near it in [equilibrium]:{listed}"
        )
    missing = "there is no" if found.method == "elimination" else "a search found no"
    others = f" Pick one of the others in [equilibrium]:{listed}" if listed else ""
    raise InputError(f"{missing} {wanted_equilibrium(signed, count)}.{others}")


def wanted_equilibrium(signed: int, species: int) -> str:
    """What an interior equilibrium is called, where so many of the species are signed."""
    if not signed:
        return "positive equilibrium"
    return "equilibrium" if signed == species else "equilibrium with positive densities"

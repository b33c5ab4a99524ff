"""The non-negative equilibria of the kinetics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import sympy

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


@dataclass(frozen=True)
class Equilibria:
    """`states` are isolated; `continuum` is one point of a line or surface of equilibria."""

    states: tuple[Array, ...]
    method: Literal["elimination", "search"]
    continuum: Array | None = None

    @property
    def positive(self) -> tuple[Array, ...]:
        return tuple(state for state in self.states if (state > 0).all())


def find_equilibria(model: Model, parameters: Mapping[str, float]) -> Equilibria:
    """All of them for rational kinetics; otherwise those that a search finds."""
    exact = {
        symbol(name): sympy.Rational(repr(float(parameters[name]))) for name in model.parameters
    }
    kinetics = [f.xreplace(exact) for f in model.kinetics]
    if any(f.has(sympy.zoo, sympy.nan, sympy.I) for f in kinetics):
        raise InputError("[equations]: the kinetics have no real value at these parameters.")
    system, roots = (
        UniformSystem(model, parameters),
        rational_roots(kinetics, model.state_symbols, model.equations),
    )
    if roots is None:
        states = _distinct(
            search_roots(system.kinetics, system.jacobian, system.natural), _SAME_ROOT
        )
        flat = [is_singular(system.jacobian(state)) for state in states]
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
    )


def _typical(states: Array, system: UniformSystem) -> Array:
    return states[np.abs(np.log(states / system.natural.sizes + 1e-300)).sum(axis=1).argmin()]


def _distinct(states: list[Array], tolerance: float) -> list[Array]:
    """Without repeats; those with fewer species come first."""
    kept, rest = [], np.array(states)
    while len(rest):
        kept.append(rest[0])
        rest = rest[(np.abs(rest - rest[0]) > tolerance * rest[0]).any(axis=1)]
    return sorted(kept, key=lambda state: (np.count_nonzero(state), *state))


def is_singular(matrix: Array) -> bool:
    """Whether an eigenvalue is zero beside the others, to round-off."""
    if not np.isfinite(matrix).all():
        return False
    moduli = np.abs(np.linalg.eigvals(matrix))
    return bool(moduli.min() <= _SINGULAR * moduli.max())


def describe_state(species: Sequence[str], state: Sequence[float] | Array) -> str:
    return ", ".join(f"{name} = {value:.7g}" for name, value in zip(species, state, strict=True))


def pick_equilibrium(model: Model, found: Equilibria, near: Mapping[str, float]) -> Array:
    """The equilibrium nearest to `near`, or else the only positive one."""
    if near and found.states:
        columns = [model.species.index(name) for name in near]
        states, target = np.array(found.states)[:, columns], np.array(list(near.values()))
        scale = np.maximum(np.abs(target), states.max(axis=0)) + np.finfo(float).tiny
        distances = np.linalg.norm((states - target) / scale, axis=1)
        # A guess that names some species only can fit several; the one with most species wins.
        return found.states[len(states) - 1 - int(distances[::-1].argmin())]
    if found.continuum is not None and (found.continuum > 0).all():
        raise InputError(
            "the equilibria are not isolated: they form a line or surface through "
            f"{describe_state(model.species, found.continuum)}. Write the state as numbers."
        )
    if len(found.positive) == 1:
        return found.positive[0]
    listed = "".join(
        f"\n    {describe_state(model.species, state)}" for state in found.positive or found.states
    )
    if found.positive:
        raise InputError(
            f"there are {len(found.positive)} positive equilibria. Pick one by giving a state "
            f"near it in [equilibrium]:{listed}"
        )
    missing = "there is no" if found.method == "elimination" else "a search found no"
    others = f" Pick one of the others in [equilibrium]:{listed}" if listed else ""
    raise InputError(f"{missing} positive equilibrium.{others}")

"""Gives terms such as sqrt(u), u^1.5, u*log(u) and u*v/(u + v) their limit where densities vanish.

A solver meets zero there, and round-off below it. Where the densities are positive, nothing changes.
A pole just below zero, as in u/(K + u) with a small K, is removed for the same reason.
"""

import random
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np
import sympy

from crossdiff.model.kinks import fabs, fmax, step
from crossdiff.model.model import Model
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol

# Below this a base counts as zero. Its fifth power, in a derivative, is still a number.
_TINY = sympy.Float(1e-60)
# A term has a limit if it is this near to it, as a share of its size, at densities of this share.
_NEAR, _APPROACH = 1e-4, 1e-30
# A pole is near if its denominator at zero is less than this share of that at the densities' sizes.
_NEAR_POLE = 0.05


def _present(density: sympy.Symbol) -> sympy.Expr:
    """Unlike max(u, 0), this has its full slope at zero."""
    return density * step(density + _TINY)


def _vanishes(base: sympy.Expr, densities: Collection[sympy.Symbol], model: Model) -> bool:
    species = base.free_symbols & {*model.state_symbols}
    return (
        bool(species)
        and species <= {*densities}
        and base.xreplace(dict.fromkeys(species, sympy.S.Zero)) == 0
    )


def _extension(part: sympy.Expr, values: Mapping[sympy.Symbol, float]) -> sympy.Expr | None:
    """A power or a logarithm that is zero where its base is; None if it needs no such care."""
    base = part.args[0]
    if isinstance(part, sympy.log):
        return step(base - _TINY) * sympy.log(fmax(base, _TINY))
    if (power := sympy.S(part.exp.xreplace(values))).is_number and float(power).is_integer():
        sign = (2 * step(base) - 1) ** int(power % 2)
        present = step(fabs(base) - _TINY)
        return present * sign * fmax(fabs(base), _TINY) ** part.exp if power < 0 else None
    return step(base - _TINY) * fmax(base, _TINY) ** part.exp


def _has_limit(
    whole: sympy.Expr, part: sympy.Expr, extension: sympy.Expr, values: Mapping[sympy.Symbol, float]
) -> bool:
    """Whether `whole` tends to its extended value along rays to where the base of `part` vanishes."""
    free, draw = sorted(whole.free_symbols, key=str), random.Random(0).uniform
    samples = [np.array([values.get(s, draw(0.5, 2)) for _ in range(8)]) for s in free]
    vanishing = part.args[0].free_symbols - {*values, *SPACE, TIME}
    function = numeric([whole, whole.xreplace({part: extension})], free)
    usual, near, at = (
        function(*(x * share if s in vanishing else x for s, x in zip(free, samples, strict=True)))
        for share in (1, _APPROACH, _APPROACH**3)
    )
    known = np.isfinite(usual[0])
    return bool((np.abs(near[0] - at[1]) <= _NEAR * np.abs(usual[0]))[known].all())


@lru_cache(maxsize=64)
def _extended(
    model: Model,
    whole: sympy.Expr,
    densities: tuple[sympy.Symbol, ...],
    parameters: tuple[float, ...],
) -> sympy.Expr:
    values, changes = dict(zip(model.parameter_symbols, parameters, strict=True)), {}
    for part in whole.atoms(sympy.Pow, sympy.log):
        if _vanishes(part.args[0], densities, model) and (extension := _extension(part, values)):
            is_root = (
                part.is_Pow
                and (power := sympy.S(part.exp.xreplace(values))).is_number
                and power > 0
            )
            if is_root or _has_limit(whole, part, extension, values):
                changes[part] = extension
    if not changes:
        return whole
    touched = {s for part in changes for s in part.args[0].free_symbols} & {*densities}
    return whole.xreplace(changes).xreplace({u: _present(u) for u in touched})


def _never_drained(model: Model, species: int, values: Mapping[sympy.Symbol, float]) -> bool:
    """Whether nothing is taken from the species where it is absent, at some random states."""
    others = [a for j, a in enumerate(model.diffusion[species, :]) if j != species]
    free, draw = (
        sorted({*model.free_symbols, *model.state_symbols}, key=str),
        random.Random(0).uniform,
    )
    values = {**values, model.state_symbols[species]: 0.0}
    samples = [[values.get(s, 10 ** draw(-2, 2)) for _ in range(32)] for s in free]
    found = numeric([model.kinetics[species], *others, *model.drift[species, :]], free)(*samples)
    return bool((found[0] >= 0).all() and not found[1:].any())


def _without_near_poles(
    model: Model,
    whole: sympy.Expr,
    sizes: Mapping[sympy.Symbol, float],
    values: Mapping[sympy.Symbol, float],
) -> sympy.Expr:
    changes: dict[sympy.Expr, sympy.Expr] = {}
    for part in whole.atoms(sympy.Pow):
        species = part.base.free_symbols - {*values}
        if not (part.exp.is_negative and species and species <= {*sizes}):
            continue
        empty, usual = numeric([part.base], [*sizes, *values])(
            *([0, size] for size in sizes.values()), *values.values()
        )[0]
        if 0 < abs(empty) < _NEAR_POLE * abs(usual) and all(
            _never_drained(model, model.state_symbols.index(u), values) for u in species
        ):
            if len(species) > 1:  # two negative factors over a tiny sum would make a large gain
                changes |= {u: _present(u) for u in species}
            else:
                changes[part] = part.xreplace({u: fmax(u, 0) for u in species})
    return whole.xreplace(changes)


def on_empty_land(
    model: Model, sizes: Sequence[float | None], parameters: Mapping[str, float]
) -> Model:
    """The model itself, unless one of its terms has no value where densities vanish, or just below.

    `sizes` holds the size of each species that is a density, and None for the others.
    """
    densities = {
        u: size for u, size in zip(model.state_symbols, sizes, strict=True) if size is not None
    }
    values = {symbol(name): parameters[name] for name in model.parameters}

    def extended(expression: sympy.Expr) -> sympy.Expr:
        if expression.is_Atom:
            return expression
        if any(densities.values()):
            expression = _without_near_poles(model, expression, densities, values)
        return _extended(model, expression, tuple(densities), tuple(values.values()))

    changed = model.mapped(extended)
    return model if changed == model else changed

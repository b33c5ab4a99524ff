"""Bounds of an expression over many boxes at once, by interval arithmetic.

mpmath's intervals are scalars, and so a thousand times too slow for the cells of a mesh. The bounds
are not rounded outward: they find features, and prove nothing.
"""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from crossdiff.arrays import Array
from crossdiff.model import kinks
from crossdiff.model.given import Given, stacked

type Range = tuple[Any, Any]

_RISING = {
    **{getattr(sympy, name): getattr(np, name) for name in ("exp", "sinh", "tanh", "atan")},
    sympy.log: lambda a: np.log(np.maximum(a, 0)),
    sympy.asin: lambda a: np.arcsin(np.clip(a, -1, 1)),
    **{kink: kink.in_numpy for kink in (kinks.step, kinks.fmin, kinks.fmax)},
}
# Past this many roots, an expression is not worth following one by one.
_MOST_ROOTS = 100_000


def magnitude(low: Any, high: Any) -> Range:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)


def _product(first: Range, second: Range) -> Range:
    corners = [a * b for a in first for b in second]  # 0·∞ is NaN, which fmin and fmax pass over
    return functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)


def _cosine(low: Any, high: Any) -> Range:
    def reaches(angle: float) -> Any:
        return np.floor((high - angle) / (2 * np.pi)) >= np.ceil((low - angle) / (2 * np.pi))

    ends = np.cos(low), np.cos(high)
    return np.where(reaches(np.pi), -1, np.fmin(*ends)), np.where(reaches(0), 1, np.fmax(*ends))


def _power(base: Range, exponent: Range) -> Range:
    if np.ndim(exponent[0]) or np.ndim(exponent[1]) or exponent[0] != exponent[1]:
        low, high = _product((_RISING[sympy.log](base[0]), _RISING[sympy.log](base[1])), exponent)
        return np.exp(low), np.exp(high)
    power = float(exponent[0])
    if power % 2 != 1:
        base = (
            magnitude(*base) if power % 2 == 0 else (np.maximum(base[0], 0), np.maximum(base[1], 0))
        )
    low, high = base[0] ** power, base[1] ** power
    if power >= 0:
        return low, high
    pole = (base[0] < 0) & (base[1] >= 0)
    return np.where(pole, -np.inf, high), np.where(pole, np.inf, low)


class Enclosure:
    """`ranges` gives each symbol's lowest and highest value, as numbers or arrays."""

    def __init__(self, ranges: Mapping[sympy.Expr, Range]) -> None:
        self._known = {
            key: (np.float64(low), np.float64(high)) for key, (low, high) in ranges.items()
        }

    def __call__(self, expression: sympy.Expr) -> Range:
        if expression not in self._known:
            with np.errstate(all="ignore"):
                self._known[expression] = self._bounds(expression)
        return self._known[expression]

    def _bounds(self, expression: sympy.Expr) -> Range:
        if not expression.args:
            return (np.float64(expression),) * 2
        parts, kind = [self(part) for part in expression.args], expression.func
        lows, highs = zip(*parts, strict=True)
        if expression.is_Add:
            return sum(lows), sum(highs)
        if expression.is_Mul:
            return functools.reduce(_product, parts)
        if expression.is_Pow:
            return _power(*parts)
        if isinstance(expression, Given):
            return expression.data.bounds(stacked(lows), stacked(highs), expression.axis)
        if kind in _RISING:
            return _RISING[kind](*lows), _RISING[kind](*highs)
        low, high = parts[0]
        if kind in (kinks.fabs, sympy.cosh):
            near, far = magnitude(low, high)
            return (near, far) if kind is kinks.fabs else (np.cosh(near), np.cosh(far))
        if kind is sympy.acos:
            return np.pi / 2 - _RISING[sympy.asin](high), np.pi / 2 - _RISING[sympy.asin](low)
        if kind is sympy.atan2:
            corners = [np.arctan2(y, x) for y in parts[0] for x in parts[1]]
            cut = (low <= 0) & (high >= 0) & (lows[1] <= 0)
            ends = functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners)
            return np.where(cut, -np.pi, ends[0]), np.where(cut, np.pi, ends[1])
        cosine, sine = _cosine(low, high), _cosine(low - np.pi / 2, high - np.pi / 2)
        if kind in (sympy.tan, sympy.cot):
            above, below = (sine, cosine) if kind is sympy.tan else (cosine, sine)
            return _product(above, _power(below, (-1, -1)))
        return {sympy.cos: cosine, sympy.sin: sine}[kind]


def switch(kink: sympy.Expr) -> sympy.Expr:
    """The expression whose zeros are the corner or the jump of `kink`."""
    return kink.args[0] - kink.args[1] if len(kink.args) == 2 else kink.args[0]


def roots(
    expression: sympy.Expr, variable: sympy.Symbol, ends: Range, known: Mapping[sympy.Expr, Range]
) -> Array:
    """Every place between the ends where the expression changes sign, to round-off."""
    low, high = np.array([ends[0]], float), np.array([ends[1]], float)
    for _ in range(14):
        cuts = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, 17)
        low, high = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        least, most = Enclosure({**known, variable: (low, high)})(expression)
        kept = np.broadcast_to((least <= 0) & (most >= 0) & (least < most), low.shape)
        if np.count_nonzero(kept) > _MOST_ROOTS:
            return np.empty(0)
        finest = high - low < 1e-14 * high
        low, high = low[kept], high[kept]
        if not len(low) or finest[kept].all():
            break
    places = np.sort((low + high) / 2)
    close = 1e-13 * (ends[1] - ends[0])
    places = places[np.diff(places, prepend=-np.inf) > close]
    return places[(places > ends[0] + close) & (places < ends[1] - close)]

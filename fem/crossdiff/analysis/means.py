"""The mean of a species' initial formula over the domain."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from crossdiff.analysis.inputs import Extent
from crossdiff.arrays import Array
from crossdiff.case.case import Case, Domain
from crossdiff.model.given import Given
from crossdiff.model.symbols import SPACE, TIME, derivative, numeric, symbol

# By the number of axes along which a formula varies: the pieces of each, with four points a piece.
_PIECES = {1: 30_000, 2: 240, 3: 24}
# A sum over that many points has this many digits, counted from its largest term.
_DIGITS = 12

# For the axes along which something varies: x, y and z of some points, and their weights.
type Rule = Callable[[list[int]], tuple[list[Array], Array]]
# For a species' number: its mean, as an expression of the parameters; None if it is not known.
type Means = Callable[[int], sympy.Expr | None]


@dataclass(frozen=True)
class MeshMeans:
    """`Means` that can also measure a mesh file."""

    of: Means
    extent: Callable[[], Extent]

    def __call__(self, species: int) -> sympy.Expr | None:
        return self.of(species)


class _Unknown(Exception):
    """No formula gives the mean."""


class Profile(sympy.Function):
    """A mean that has been computed, followed by the parameters for whose values alone it holds."""


def formula_mean(case: Case, species: int, rule: Rule | None = None) -> sympy.Expr | None:
    """`rule` is needed on a mesh file. noise() has the mean zero."""
    if (initial := case.initial) is None:
        return None
    formula, noises = initial.expressions[species], initial.noise_symbols
    if any(derivative(formula, noise).has(*noises) for noise in noises if formula.has(noise)):
        return None
    formula = sympy.S(formula.xreplace(dict.fromkeys((TIME, *noises), sympy.S.Zero)))
    if formula.has(Given, *initial.equilibrium_symbols, *case.model.state_symbols):
        return None
    try:
        return _mean(formula, case, rule)
    except _Unknown:
        return None


def _mean(formula: sympy.Expr, case: Case, rule: Rule | None) -> sympy.Expr:
    if not formula.has(*SPACE):
        return formula
    if formula.is_Add:
        return sympy.Add(*(_mean(term, case, rule) for term in formula.args))
    factor, profile = formula.as_independent(*SPACE, as_Add=False)
    if factor != 1:
        return factor * _mean(profile, case, rule)
    if case.domain is None or (case.domain.mesh and rule is None):
        raise _Unknown
    axes = [axis for axis, x in enumerate(SPACE) if formula.has(x)]
    points, weights = rule(axes) if rule and case.domain.mesh else _shape_rule(case.domain, axes)
    known = {symbol(name): value for name, value in case.parameters.items()}
    values = numeric([formula], (*SPACE, *known))(*points, *known.values())[0]
    if not np.isfinite(values).all():
        raise _Unknown
    mean = (values * weights).sum() / weights.sum()
    used = sorted(formula.free_symbols & set(known), key=str)
    return Profile(rounded(mean, np.abs(values).max()), *used)


def rounded(value: float, size: float, digits: int = _DIGITS) -> sympy.Rational:
    """So that the mean of a cosine is zero."""
    places = digits - int(np.ceil(np.log10(size))) if size else 0
    return sympy.Rational(repr(round(float(value), places)))


def _shape_rule(domain: Domain, axes: list[int]) -> tuple[list[Array], Array]:
    count = len(axes) if domain.is_box else 2
    nodes, shares = np.polynomial.legendre.leggauss(4)
    pieces = _PIECES[count]
    line = ((np.arange(pieces)[:, None] + (nodes + 1) / 2) / pieces).ravel()
    grid = np.meshgrid(*[line] * count, indexing="ij", sparse=True)
    weights = np.ones(1)
    for along in grid:
        weights = weights * np.tile(shares, pieces).reshape(along.shape)
    offsets = [np.zeros(1)] * 3
    if domain.is_box:
        for axis, along in zip(axes, grid, strict=True):
            offsets[axis] = along * np.resize(domain.size, 3)[axis]
    else:
        radius, angle, across = domain.size[0], 2 * np.pi * grid[1], grid[0]
        if domain.shape == "sphere":
            offsets[2], across = -radius * np.cos(np.pi * across), np.sin(np.pi * across)
        offsets[:2] = radius * across * np.cos(angle), radius * across * np.sin(angle)
        weights = weights * across
    return [low + offset for low, offset in zip(domain.origin, offsets, strict=True)], weights

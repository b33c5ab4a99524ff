"""Every non-negative root of rational kinetics, by exact elimination.

Each numerator is factored, and each choice of one factor an equation is a small polynomial
system. Its Gröbner basis gives one polynomial in each unknown, whose real roots are isolated
exactly; the combinations of those that solve the system are its roots.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import sympy
from sympy.polys.fields import field
from sympy.polys.groebnertools import groebner
from sympy.polys.orderings import grevlex
from sympy.polys.rings import PolyElement, ring

# Roots are isolated to this many digits; a combination is a root if half of them cancel.
_DIGITS = 60
# Exact elimination takes minutes past these sizes, so a search takes over.
_MOST_SYSTEMS = 1024
_MOST_DEGREE = 24
_MOST_ROOTS = 100


@dataclass(frozen=True)
class PolynomialRoots:
    """`families` are systems whose solutions, real or not, are not isolated."""

    isolated: list[tuple[float, ...]]
    families: list[list[sympy.Expr]]


def rational_roots(
    kinetics: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol]
) -> PolynomialRoots | None:
    """The roots, or None if the kinetics are not rational or are too large to eliminate."""
    exact = [_with_fractions(f) for f in kinetics]
    if not all(f.is_rational_function(*unknowns) and _degree(f) <= _MOST_DEGREE for f in exact):
        return None
    fractions = field(unknowns, sympy.QQ, grevlex)[0]
    polynomials = ring(unknowns, sympy.QQ, grevlex)[0]
    quotients = [fractions.from_expr(f) for f in exact]
    choices = [_factors(q.numer.set_ring(polynomials)) for q in quotients]
    poles = {p for q in quotients for p in _factors(q.denom.set_ring(polynomials))}
    if math.prod(map(len, choices)) > _MOST_SYSTEMS:
        return None
    systems = list(itertools.product(*choices))
    if any(math.prod(map(_total_degree, system)) > _MOST_ROOTS for system in systems):
        return None

    roots = PolynomialRoots([], [])
    for system in systems:
        equations = [p for p in system if p]
        coordinates = _coordinates(equations, polynomials, len(unknowns))
        if coordinates is None and poles:  # the family may lie where the kinetics are undefined
            larger, *_, inverse = ring([*unknowns, sympy.Dummy()], sympy.QQ, grevlex)
            defined = inverse * math.prod(p.set_ring(larger) for p in poles) - 1
            lifted = [p.set_ring(larger) for p in equations]
            coordinates = _coordinates([*lifted, defined], larger, len(unknowns))
        if coordinates is None:
            roots.families.append([p.as_expr() for p in equations])
            continue
        for point in itertools.product(*coordinates):
            if all(_vanishes(p, point) for p in equations) and not any(
                _vanishes(p, point) for p in poles
            ):
                roots.isolated.append(tuple(map(float, point)))
    return roots


def _with_fractions(expression: sympy.Expr) -> sympy.Expr:
    """Floats, π and other irrational constants as the fractions that they round to."""
    if expression.is_number:
        return expression if expression.is_Rational else sympy.Rational(repr(float(expression)))
    return (
        expression.func(*map(_with_fractions, expression.args)) if expression.args else expression
    )


def _degree(expression: sympy.Expr) -> int:
    """An estimate of the degree of a rational expression, without expanding it."""
    if expression.is_Pow:
        return (
            abs(int(expression.exp)) * _degree(expression.base) if expression.exp.is_Number else 0
        )
    degrees = [_degree(argument) for argument in expression.args]
    return max(degrees) if expression.is_Add else sum(degrees) + int(expression.is_Symbol)


def _total_degree(polynomial: PolyElement) -> int:
    return max((sum(powers) for powers in polynomial), default=1)


def _factors(polynomial: PolyElement) -> list[PolyElement]:
    """The irreducible factors that can vanish at a non-negative point."""
    if not polynomial:
        return [polynomial]
    return [
        factor
        for factor, _ in polynomial.factor_list()[1]
        if not (factor.const() and len({c > 0 for c in factor.values()}) == 1)
    ]


def _coordinates(
    equations: list[PolyElement], polynomials: Any, unknowns: int
) -> list[list[Any]] | None:
    """The non-negative values that each unknown takes at a root; None if there is a family."""
    basis = groebner(equations, polynomials) if equations else []
    if basis == [polynomials.one]:
        return [[]]
    leading = [g.LM for g in basis]
    if not all(any(0 < m[i] == sum(m) for m in leading) for i in range(polynomials.ngens)):
        return None
    return [_non_negative_roots(_eliminant(basis, x)) for x in polynomials.gens[:unknowns]]


def _eliminant(basis: list[PolyElement], unknown: PolyElement) -> sympy.Poly:
    """The first linear dependence among 1, x, x², ... modulo the basis."""
    line, x = ring("x", sympy.QQ)
    pivots: dict[Any, tuple[PolyElement, PolyElement]] = {}
    power = unknown.ring.one
    for degree in itertools.count():
        remainder, combination = power, x**degree
        while remainder and remainder.LM in pivots:
            pivot, its_combination = pivots[remainder.LM]
            ratio = remainder.LC / pivot.LC
            remainder, combination = (
                remainder - ratio * pivot,
                combination - ratio * its_combination,
            )
        if not remainder:
            break
        pivots[remainder.LM] = remainder, combination
        power = (power * unknown).rem(basis)
    return sympy.Poly(combination.to_dense(), line.symbols[0], domain=sympy.QQ)


def _non_negative_roots(polynomial: sympy.Poly) -> list[Any]:
    simple, roots = polynomial.sqf_part(), []
    with mpmath.workdps(2 * _DIGITS):
        coefficients = [mpmath.mpf(c.p) / c.q for c in simple.all_coeffs()]
        slopes = [mpmath.mpf(c.p) / c.q for c in simple.diff().all_coeffs()]
        for ends in simple.intervals(inf=0, sqf=True, fast=True):
            low, high = (mpmath.mpf(end.p) / end.q for end in ends)
            # An end of the interval can be another root; the slope there gives the inner sign.
            inner = mpmath.polyval(coefficients, low)
            if simple.eval(ends[0]) == 0:
                inner = mpmath.polyval(slopes, low)
            while high - low > high * mpmath.mpf(10) ** -_DIGITS:
                middle = (low + high) / 2
                same = mpmath.polyval(coefficients, middle) * inner > 0
                low, high = (middle, high) if same else (low, middle)
            roots.append(high)
    return roots


def _vanishes(polynomial: PolyElement, point: Sequence[Any]) -> bool:
    with mpmath.workdps(2 * _DIGITS):
        terms = [
            mpmath.mpf(int(c.numerator)) / int(c.denominator) * math.prod(map(pow, point, powers))
            for powers, c in polynomial.items()
        ]
        return bool(abs(sum(terms)) <= sum(map(abs, terms)) * mpmath.mpf(10) ** (-_DIGITS // 2))

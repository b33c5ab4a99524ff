"""Every root of rational kinetics at which no density is negative, by exact elimination.

Each numerator is factored, and each choice of one factor an equation is a small polynomial
system. Its Gröbner basis gives one polynomial in each unknown, whose real roots are isolated
exactly; the combinations of those that solve the system are its roots.
"""

import contextlib
import itertools
import math
import operator
import signal
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import flint
import sympy
from sympy import field, grevlex, ring
from sympy.polys.rings import PolyElement

from crossdiff.remembering import remembered

# A combination is a root if the equations vanish in interval arithmetic of this precision.
_BITS = 256
# Exact elimination takes minutes past these sizes, so a search takes over.
_MOST_SYSTEMS = 1024
_MOST_DEGREE = 24
_MOST_ROOTS = 100
# Sizes do not foretell the cost well, so it is also given up after this much processor time.
_MOST_SECONDS, _MOST_WORK = 8.0, 1e9


@dataclass(frozen=True)
class PolynomialRoots:
    """`families` are systems whose solutions, real or not, are not isolated."""

    isolated: list[tuple[float, ...]]
    families: list[list[sympy.Expr]]


class _OutOfTime(BaseException):
    """No `except Exception` in SymPy may swallow it."""


@contextlib.contextmanager
def _deadline() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(number: int, frame: object) -> None:
        raise _OutOfTime

    previous = signal.signal(signal.SIGVTALRM, give_up)
    # It repeats, as Python drops an exception that is raised within a finaliser.
    signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_SECONDS, _MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous or signal.SIG_DFL)


# The equations on which elimination ran out of time; other parameter values would fare no better.
_too_hard: set[object] = set()


def rational_roots(
    kinetics: Sequence[sympy.Expr],
    unknowns: Sequence[sympy.Symbol],
    signed: Sequence[bool],
    equations: object,
) -> PolynomialRoots | None:
    """The roots, or None if the kinetics are not rational or are too large to eliminate.

    `equations` names the kinetics, whatever their parameters.
    """
    try:
        with _deadline():
            return (
                None
                if equations in _too_hard
                else _eliminate(*map(tuple, (kinetics, unknowns, signed)))
            )
    except _OutOfTime:
        _too_hard.add(equations)
        return None


@remembered  # a sweep over a diffusivity leaves the kinetics as they are
def _eliminate(
    kinetics: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], signed: Sequence[bool]
) -> PolynomialRoots | None:
    exact = [_with_fractions(f) for f in kinetics]
    if not all(f.is_rational_function(*unknowns) and _degree(f) <= _MOST_DEGREE for f in exact):
        return None
    fractions = field(unknowns, sympy.QQ, grevlex)[0]
    polynomials = ring(unknowns, sympy.QQ, grevlex)[0]
    quotients = [fractions.from_expr(f) for f in exact]
    choices = [_factors(q.numer.set_ring(polynomials), signed) for q in quotients]
    poles = {p for q in quotients for p in _factors(q.denom.set_ring(polynomials), signed)}
    if math.prod(map(len, choices)) > _MOST_SYSTEMS:
        return None
    systems = list(itertools.product(*choices))
    if any(math.prod(map(_total_degree, system)) > _MOST_ROOTS for system in systems):
        return None

    roots = PolynomialRoots([], [])
    for system in systems:
        equations = [p for p in system if p]
        coordinates = _coordinates(equations, polynomials, signed)
        if coordinates is None and poles:  # the family may lie where the kinetics are undefined
            larger, *_, inverse = ring([*unknowns, sympy.Dummy()], sympy.QQ, grevlex)
            defined = inverse * math.prod(p.set_ring(larger) for p in poles) - 1
            lifted = [p.set_ring(larger) for p in equations]
            coordinates = _coordinates([*lifted, defined], larger, signed)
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


def _factors(polynomial: PolyElement, signed: Sequence[bool]) -> list[PolyElement]:
    """The irreducible factors that can vanish where no density is negative."""
    if not polynomial:
        return [polynomial]
    own = polynomial.ring
    context = flint.fmpq_mpoly_ctx.get(("u", own.ngens), "lex")
    given = context.from_dict({powers: _fraction(c) for powers, c in polynomial.items()})
    found = (
        own.from_dict({tuple(map(int, m)): sympy.QQ(int(c.p), int(c.q)) for m, c in f.terms()})
        for f, _ in given.factor()[1]
    )
    return [
        factor
        for factor in found
        if not (factor.const() and len({c > 0 for c in factor.values()}) == 1)
        or any(p % 2 and s for powers in factor for p, s in zip(powers, signed, strict=True))
    ]


def _groebner_basis(equations: list[PolyElement], polynomials: Any) -> list[PolyElement]:
    unknowns = polynomials.symbols
    given = [sympy.Poly.from_dict(dict(p), *unknowns, domain=sympy.QQ) for p in equations]
    basis = sympy.groebner(given, *unknowns, order="grevlex", domain=sympy.QQ)
    return [polynomials.from_dict(p.as_dict(native=True)) for p in basis.polys]


def _coordinates(
    equations: list[PolyElement], polynomials: Any, signed: Sequence[bool]
) -> list[list[Any]] | None:
    """The admissible values that each unknown takes at a root; None if there is a family."""
    basis = _groebner_basis(equations, polynomials) if equations else []
    if basis == [polynomials.one]:
        return [[]]
    leading = [g.LM for g in basis]
    if not all(any(0 < m[i] == sum(m) for m in leading) for i in range(polynomials.ngens)):
        return None
    monomials = _standard_monomials(leading)
    bits = max(int(c.denominator).bit_length() for g in basis for c in g.values())
    if bits * len(monomials) ** 3 > _MOST_WORK:  # FLINT cannot be stopped once it has begun
        raise _OutOfTime
    eliminants = (_eliminant(basis, monomials, x) for x in polynomials.gens[: len(signed)])
    return list(map(_real_roots, eliminants, signed))


def _standard_monomials(leading: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Those that no leading monomial divides: a basis of the polynomials modulo the system."""
    found = [(0,) * len(leading[0])]
    for powers in found:
        for axis in range(len(powers)):
            higher = tuple(power + (i == axis) for i, power in enumerate(powers))
            if higher not in found and not any(all(map(operator.ge, higher, m)) for m in leading):
                found.append(higher)
    return found


def _fraction(number: Any) -> Any:
    return flint.fmpq(int(number.numerator), int(number.denominator))


def _eliminant(
    basis: list[PolyElement], monomials: list[tuple[int, ...]], unknown: PolyElement
) -> Any:
    """The characteristic polynomial of multiplication by the unknown, whose roots are its values."""
    products = (unknown.mul_monom(powers).rem(basis) for powers in monomials)
    rows = [[_fraction(product.get(powers, 0)) for powers in monomials] for product in products]
    return flint.fmpq_mat(rows).charpoly()


def _real_roots(polynomial: Any, signed: bool) -> list[Any]:
    """As intervals. FLINT isolates them rigorously, and a real root's imaginary part is exactly 0."""
    with flint.ctx.workprec(_BITS):
        return [
            root.real
            for root, _ in polynomial.complex_roots()
            if root.imag == 0 and (signed or root.real >= 0)
        ]


def _vanishes(polynomial: PolyElement, point: Sequence[Any]) -> bool:
    with flint.ctx.workprec(_BITS):
        terms = (
            _fraction(c) * math.prod(map(pow, point, powers)) for powers, c in polynomial.items()
        )
        return bool(sum(terms, flint.arb(0)).contains(0))

"""Vectors in an expression, and arithmetic that tells them from scalars."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from crossdiff.errors import InputError
from crossdiff.model import functions
from crossdiff.model.symbols import SPACE, derivative, slopes_of

type Triple = tuple[sympy.Expr, ...]
NOTHING: Triple = (sympy.S.Zero,) * 3


@dataclass(frozen=True)
class FluxTerm:
    """The part `coefficient` ∇(`potential`) of a species' G."""

    coefficient: sympy.Expr
    potential: sympy.Expr


def along(expression: sympy.Expr, axis: int, fields: Sequence[sympy.Symbol]) -> sympy.Expr:
    """The derivative along an axis of a function of the fields and the place."""
    chain = (derivative(expression, u) * slopes_of(u)[axis] for u in fields if expression.has(u))
    return sympy.Add(derivative(expression, SPACE[axis]), *chain)


@dataclass(frozen=True)
class Vector:
    """Σ a ∇b + `rest`. Kept apart, the gradients let a flux be recognised as that of a potential."""

    terms: tuple[FluxTerm, ...] = ()
    rest: Triple = NOTHING

    def __add__(self, other: "Vector") -> "Vector":
        return Vector(self.terms + other.terms, tuple(map(sympy.Add, self.rest, other.rest)))

    def scaled(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Vector":
        """`change` applies to the coefficients and to the rest."""
        terms = (FluxTerm(change(t.coefficient), t.potential) for t in self.terms)
        return Vector(tuple(terms), tuple(map(change, self.rest)))

    def times(self, factor: sympy.Expr) -> "Vector":
        return self.scaled(lambda part: functions.checked(factor * part))

    def components(self, fields: Sequence[sympy.Symbol], axes: int) -> Triple:
        """Those beyond the `axes` are zero."""
        sums = (
            sympy.Add(rest, *(t.coefficient * along(t.potential, a, fields) for t in self.terms))
            for a, rest in enumerate(self.rest[:axes])
        )
        return (*sums, *NOTHING[axes:])

    def has(self, *patterns: object) -> bool:
        parts = (e for t in self.terms for e in (t.coefficient, t.potential))
        return any(part.has(*patterns) for part in (*parts, *self.rest))


type Value = sympy.Expr | Vector


def scalar(value: Value, user: str) -> sympy.Expr:
    if isinstance(value, Vector):
        raise InputError(
            f"{user} takes a scalar, but this is a vector. Use dot(), div(), or dx() for one component."
        )
    return value


def total(terms: Sequence[Value]) -> Value:
    vectors = [term for term in terms if isinstance(term, Vector)]
    rest = sympy.Add(*(term for term in terms if not isinstance(term, Vector)))
    if vectors and rest != 0:
        raise InputError(
            "a vector and a scalar cannot be added. Write a direction as vec(1, 0), or one "
            "component as dx(u)."
        )
    return sum(vectors, Vector()) if vectors else rest


def negated(value: Value) -> Value:
    return value.times(sympy.S.NegativeOne) if isinstance(value, Vector) else -value


def product(first: Value, second: Value, dot: Callable[..., Value]) -> Value:
    """Two vectors multiply as they do in print, to their dot product."""
    if isinstance(first, Vector):
        return dot(first, second) if isinstance(second, Vector) else first.times(second)
    return second.times(first) if isinstance(second, Vector) else functions.checked(first * second)


def quotient(first: Value, second: Value) -> Value:
    second = scalar(second, "a denominator")
    if isinstance(first, Vector):
        return first.scaled(lambda part: functions.divide(part, second))
    return functions.divide(first, second)


def power(base: Value, exponent: Value, dot: Callable[..., Value]) -> Value:
    exponent = scalar(exponent, "an exponent")
    if not isinstance(base, Vector):
        return functions.power(base, exponent)
    if not (exponent.is_Integer and exponent.is_even):
        raise InputError("a vector has even powers only. For its length, write abs(grad(u)).")
    return functions.power(scalar(dot(base, base), "a power"), exponent / 2)

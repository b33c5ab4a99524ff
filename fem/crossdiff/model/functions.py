"""The whitelist of functions, and arithmetic that cannot run away on hostile numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from crossdiff import limits
from crossdiff.errors import InputError
from crossdiff.model import kinks

# Decimals stay exact, so that analysis can solve polynomial systems exactly. Past this size a
# fraction becomes a float: exact arithmetic on it is what makes 9^9^9 stall.
_EXACT_BITS = 256


@dataclass(frozen=True)
class Function:
    symbolic: Callable[..., sympy.Expr]
    numeric: Callable[..., float]
    arguments: int = 1


FUNCTIONS = {
    **{
        name: Function(getattr(sympy, name), getattr(math, name))
        for name in ("exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    **{name: Function(getattr(sympy, name), getattr(math, name)) for name in ("asin", "acos")},
    "atan": Function(sympy.atan, math.atan),
    "atan2": Function(sympy.atan2, math.atan2, 2),
    "ln": Function(sympy.log, math.log),
    "sqrt": Function(sympy.sqrt, math.sqrt),
    "sech": Function(lambda a: 1 / sympy.cosh(a), lambda a: 1 / math.cosh(a)),
    "abs": Function(kinks.fabs, abs),
    "min": Function(kinks.fmin, min, 2),
    "max": Function(kinks.fmax, max, 2),
    "sign": Function(lambda a: 2 * kinks.step(a) - 1, lambda a: (a > 0) - (a < 0)),
    "heaviside": Function(kinks.step, lambda a: 0.5 if a == 0 else float(a > 0)),
}


def number(text: str) -> sympy.Expr:
    """A decimal literal, exact where that is cheap."""
    value = float(text)
    if not math.isfinite(value):
        raise InputError("this number is too large.")
    return checked(sympy.Rational(repr(value)))


def checked(expression: sympy.Expr) -> sympy.Expr:
    """Refuse an overflowing constant factor or exponent, and round an unwieldy fraction."""
    factor, rest = expression.as_coeff_Mul()
    if not math.isfinite(float(factor)):
        raise InputError("this number is too large.")
    if factor and not float(factor):
        raise InputError("this number is too small. Give its factors as parameters.")
    for power in sympy.Mul.make_args(rest):
        if power.is_Pow and power.exp.is_Number:
            _check_exponent(power.exp)
    if factor.is_Rational and max(factor.p.bit_length(), factor.q.bit_length()) > _EXACT_BITS:
        return sympy.Float(float(factor), 17) * rest
    return expression


def _check_exponent(exponent: sympy.Expr) -> None:
    if abs(float(exponent)) > limits.EXPONENT:
        raise InputError(f"the exponent is too large; the limit is {limits.EXPONENT}.")


def _constant(function: Callable[..., float], arguments: Sequence[sympy.Expr]) -> sympy.Expr:
    try:
        value = float(function(*map(float, arguments)))
    except OverflowError:
        value = math.inf
    except (ValueError, ZeroDivisionError):
        raise InputError("this has no real value.") from None
    if not math.isfinite(value):
        raise InputError("this number is too large.")
    return checked(sympy.Integer(int(value))) if value.is_integer() else sympy.Float(value, 17)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_number:
        _check_exponent(exponent)
        if base.is_number:
            rounded = _constant(math.pow, (base, exponent))
            if not (base.is_Rational and exponent.is_Integer):
                return rounded
        elif exponent.is_Rational and exponent.q > limits.EXPONENT:
            exponent = sympy.Float(exponent, 17)
    return checked(base**exponent)


def divide(numerator: sympy.Expr, denominator: sympy.Expr) -> sympy.Expr:
    if denominator.is_number and float(denominator) == 0:
        raise InputError("division by zero.")
    return checked(numerator / denominator)


def apply(function: Function, arguments: Sequence[sympy.Expr]) -> sympy.Expr:
    if all(argument.is_number for argument in arguments):
        return _constant(function.numeric, arguments)
    if function.symbolic is sympy.exp:  # SymPy turns exp(n*log(a)) into a^n
        for term in sympy.Add.make_args(arguments[0]):
            factor, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log):
                _check_exponent(factor)
    return function.symbolic(*arguments)

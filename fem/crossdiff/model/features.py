"""Where given data are narrow or jump, and which parts of an expression are such data.

Samples can miss a narrow feature. Bounds of a whole expression cannot, but are too wide to judge by.
So each elementary function in it is judged by how far its argument ranges.
"""

import functools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any

import numpy as np
import sympy

from crossdiff.model import kinks
from crossdiff.model.given import Given
from crossdiff.model.intervals import Enclosure, magnitude, switch
from crossdiff.model.symbols import NORMAL, SPACE, TIME, Slope, derivative

# Gauss quadrature follows an exponential over this range of its argument, and a power or a logarithm
# over this ratio of its base.
_SPAN, _RATIO = 3.0, 2.5
# A tail below this share of its function's peak holds nothing.
_TAIL = 1e-10
_POLYNOMIAL = 6
# A jump within this share of a piece's end lies on that end.
_AT_END = 1e-6
KINKS = (kinks.step, kinks.fabs, kinks.fmax, kinks.fmin)
WAVES = (sympy.sin, sympy.cos)


def primitives(
    expressions: Iterable[sympy.Expr], variables: Collection[sympy.Symbol], known: Collection[Any]
) -> list[sympy.Expr]:
    """The elementary functions of `variables` that hold no other symbols than those `known`."""
    parts = {part for e in expressions for part in e.atoms(sympy.Function, sympy.Pow)}
    return sorted(
        (
            part
            for part in parts
            if part.has(*variables)
            and part.free_symbols <= {*variables, *known}
            and not (part.is_Pow and part.exp.is_Integer and 0 < part.exp <= _POLYNOMIAL)
        ),
        key=sympy.default_sort_key,
    )


def is_rough(part: sympy.Expr, bounds: Enclosure, peak: float) -> Any:
    """Whether the primitive may vary too fast on each piece. `peak` is a size that it reaches."""
    low, high = bounds(part)
    near, far = magnitude(low, high)
    start, stop = bounds(switch(part) if isinstance(part, KINKS) else part.args[0])
    with np.errstate(all="ignore"):
        span, (least, most) = stop - start, magnitude(start, stop)
        if isinstance(part, KINKS):
            return (start < -_AT_END * span) & (stop > _AT_END * span)
        if isinstance(part, Given):
            widths = [np.subtract(*bounds(place)[::-1]) for place in part.args]
            return (functools.reduce(np.maximum, widths) > part.data.spacing) & (high > low)
        if isinstance(part, WAVES):
            return span > _SPAN
        if isinstance(part, sympy.exp | sympy.sinh | sympy.cosh):
            # Where it overflows it lies in a denominator, which is judged in its turn.
            return (span > _SPAN) & (far > _TAIL * peak) & (np.isfinite(far) | (near < 1))
        if isinstance(part, sympy.tanh):
            return (span > _SPAN / 2) & (high - low > _TAIL)
        if isinstance(part, sympy.atan):
            return span > (1 + least) * _SPAN / 2
        if isinstance(part, sympy.log):
            return most > _RATIO * least
        if part.is_Pow:
            return ((most > _RATIO * least) | (far > np.exp(_SPAN) * near)) & (far > _TAIL * peak)
        return high - low > (1 + near) / 2


def with_data_replaced(
    expression: sympy.Expr,
    state: Sequence[sympy.Symbol],
    replace: Callable[[sympy.Expr], sympy.Expr],
) -> sympy.Expr:
    """Applies `replace` to each largest part that varies in space and has no species in it.

    Factors that vary in time alone are left outside such a part.
    """
    if not expression.has(*SPACE):
        return expression
    state = (*state, *expression.atoms(Slope), *NORMAL)
    if expression.is_Mul or isinstance(expression, sympy.exp):
        factors = [f for factor in sympy.Mul.make_args(expression) for f in _split(factor)]
        data = [f for f in factors if f.has(*SPACE) and not f.has(*state)]
        if data:
            rest = (with_data_replaced(f, state, replace) for f in factors if f not in data)
            return sympy.Mul(replace(sympy.Mul(*data)), *rest)
    elif not expression.has(*state) and not (expression.is_Add and expression.has(TIME)):
        return replace(expression)
    elif expression.is_Add:  # what moves is integrated anew at each time, and so all at once
        moving = [
            term
            for term in expression.args
            if not term.has(*state) and any(part.has(TIME) for part in data_in([term], state))
        ]
        rest = (with_data_replaced(t, state, replace) for t in expression.args if t not in moving)
        return sympy.Add(*[replace(sympy.Add(*moving)) for _ in moving[:1]], *rest)
    return expression.func(*(with_data_replaced(a, state, replace) for a in expression.args))


def _split(factor: sympy.Expr) -> list[sympy.Expr]:
    """exp(a(x) + b(t)) as two factors. A constant stays inside, where it may prevent an overflow."""
    if not isinstance(factor, sympy.exp) or not factor.has(TIME):
        return [factor]
    terms = sympy.Add.make_args(factor.args[0])
    timed = sympy.Add(*(term for term in terms if term.has(TIME) and not term.has(*SPACE)))
    return [sympy.exp(timed), sympy.exp(factor.args[0] - timed)]


def data_in(expressions: Iterable[sympy.Expr], state: Sequence[sympy.Symbol]) -> list[sympy.Expr]:
    found: dict[sympy.Expr, sympy.Expr] = {}
    for expression in expressions:
        with_data_replaced(expression, state, lambda part: found.setdefault(part, part))
    return list(found)


def is_factor(part: sympy.Expr, expression: sympy.Expr, state: Sequence[sympy.Symbol]) -> bool:
    """Whether the expression is linear in this part of its data, so that only its moments count."""
    name = sympy.Dummy(real=True)
    marked = with_data_replaced(expression, state, lambda each: name if each == part else each)
    in_kinks = any(kink.has(name) for kink in marked.atoms(*KINKS))
    return not in_kinks and not derivative(marked, name).has(name)

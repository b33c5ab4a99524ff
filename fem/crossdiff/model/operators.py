"""What the differential operators do while an equation is read.

A divergence leaves a placeholder, since only the whole equation tells whether it can join the flux.
One that cannot is written out by the chain rule, or if it has second derivatives, becomes an
auxiliary field w with the equation 0 = div(...) - w.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import sympy

from crossdiff.errors import InputError
from crossdiff.model.inputs import Input, Kind
from crossdiff.model.kinks import step
from crossdiff.model.parser import REFLECT, Operator
from crossdiff.model.symbols import (
    DISTANCE,
    SPACE,
    TIME,
    Slope,
    derivative,
    slopes_of,
    symbol,
    without_slopes,
)
from crossdiff.model.vectors import NOTHING, FluxTerm, Triple, Value, Vector, along, scalar


def _directed(axis: int, value: sympy.Expr) -> Vector:
    return Vector(rest=tuple(value if a == axis else sympy.S.Zero for a in range(3)))


class Operators:
    """For all equations of one model, on a domain with so many `axes`."""

    def __init__(self, species: Sequence[str], axes: int) -> None:
        self.fields, self.axes = list(map(symbol, species)), axes
        self.divergences: dict[sympy.Dummy, Vector] = {}
        self.auxiliaries: dict[sympy.Symbol, Vector] = {}
        self.inputs: dict[sympy.Symbol, Input] = {}
        self.directions = 0
        """How many axes the text has named."""
        self.needs_flat_space = False
        """Whether a coordinate has been differentiated as it cannot be on a curved surface."""

    @property
    def by_name(self) -> dict[str, Operator]:
        partials = {f"d{name}": partial(self.partial, axis) for axis, name in enumerate("xyz")}
        named = (self.laplace, self.div, self.grad, self.dot, self.vec, self.delay, self.convolve)
        sums = {
            kind: partial(self._over_space, kind, sympy.S.Zero, False)
            for kind in ("mean", "integral")
        }
        return {f.__name__: f for f in named} | partials | sums | {"has fields": self.has_fields}

    def has_fields(self, value: Value) -> bool:
        return bool(value.has(Slope, *self.fields, *self.divergences))

    def components(self, vector: Vector) -> Triple:
        return vector.components(self.fields, self.axes)

    def jumps(self, expression: sympy.Expr) -> bool:
        """In space."""
        return any(
            s.has(Slope, *SPACE, *self.fields, *self.divergences) for s in expression.atoms(step)
        )

    def _name_axes(self, count: int) -> None:
        if count > self.axes:
            raise InputError(f"{'xyz'[count - 1]!r} is not an axis of a domain in {self.axes}D.")
        self.directions = max(self.directions, count)

    def vec(self, *components: Value) -> Vector:
        self._name_axes(len(components))
        return Vector(rest=(*(scalar(c, "vec()") for c in components), *NOTHING[len(components) :]))

    def dot(self, first: Value, second: Value) -> sympy.Expr:
        if not (isinstance(first, Vector) and isinstance(second, Vector)):
            raise InputError("dot() takes two vectors, such as grad(u) and vec(1, 0).")
        left, right = self.components(first), self.components(second)
        is_given = all(any(without_slopes(c) != 0 for c in side) for side in (left, right))
        self.needs_flat_space |= is_given and bool(first.terms or second.terms)
        return sympy.Add(*map(sympy.Mul, left, right))

    def grad(self, argument: Value) -> Vector:
        inner = self.pointwise(scalar(argument, "grad()"))
        if self.jumps(inner):
            raise InputError(
                "a step cannot be differentiated. Smooth it with tanh(), or make it a "
                "coefficient: div(D*grad(u))."
            )
        if not inner.has(Slope):
            return Vector((FluxTerm(sympy.S.One, inner),))
        slopes = (self._derivative(inner, axis) for axis in range(self.axes))
        return Vector(rest=(*slopes, *NOTHING[self.axes :]))

    def div(self, argument: Value) -> sympy.Expr:
        if not isinstance(argument, Vector):
            raise InputError("div() takes a vector, such as u*grad(v) or u*vec(1, 0).")
        placeholder = sympy.Dummy(real=True)
        self.divergences[placeholder] = argument.scaled(self.pointwise)
        return placeholder

    def laplace(self, argument: Value) -> sympy.Expr:
        return self.div(self.grad(argument))

    def partial(self, axis: int, argument: Value) -> sympy.Expr:
        """That of a field is a gradient term. That of an expression of fields is a divergence."""
        self._name_axes(axis + 1)
        inner = self.pointwise(scalar(argument, f"d{'xyz'[axis]}()"))
        if inner in self.fields or not (inner.has(Slope, *self.fields) or self.jumps(inner)):
            return self._derivative(inner, axis)
        return self.div(_directed(axis, inner))

    def delay(self, value: Value, lag: Value) -> Value:
        """Each species within is delayed, so that only species need a past."""
        lag = scalar(lag, "a delay")
        if self.has_fields(lag):
            raise InputError("a delay that depends on the state is not supported.")
        if lag.has(*SPACE):
            raise InputError("a delay that depends on the place is not supported.")
        if lag == 0:
            return value
        if isinstance(value, Vector):
            terms = (
                FluxTerm(self._earlier(t.coefficient, lag), self._earlier(t.potential, lag))
                for t in value.terms
            )
            return Vector(tuple(terms), tuple(self._earlier(part, lag) for part in value.rest))
        return self._earlier(value, lag)

    def _earlier(self, expression: sympy.Expr, lag: sympy.Expr) -> sympy.Expr:
        changes: dict[sympy.Expr, sympy.Expr] = {TIME: TIME - lag}
        for placeholder in [p for p in self.divergences if expression.has(p)]:
            changes[placeholder] = self.div(self.delay(self.divergences[placeholder], lag))
        for u in [u for u in self.fields if expression.has(u, *slopes_of(u))]:
            changes[u] = past = self._past(u, lag)
            changes |= dict(zip(slopes_of(u), slopes_of(past), strict=True))
        return sympy.S(expression.xreplace(changes))

    def _past(self, field: sympy.Symbol, lag: sympy.Expr) -> sympy.Symbol:
        if field in self.auxiliaries:
            return self._auxiliary(self.delay(self.auxiliaries[field], lag))  # type: ignore[arg-type]
        if (known := self.inputs.get(field)) is None:
            return self._input(Input("", "delay", field, lag))
        if known.kind == "delay":
            return self._input(replace(known, shape=lag + known.shape.xreplace({TIME: TIME - lag})))
        return self._input(replace(known, argument=self._earlier(known.argument, lag)))

    def convolve(self, kernel: Value, argument: Value, mode: Value | None = None) -> Value:
        kernel = scalar(kernel, "a kernel")
        if self.has_fields(kernel) or kernel.has(*SPACE, TIME) or not kernel.has(DISTANCE):
            raise InputError(
                "the first argument of convolve() is a kernel: an expression of distance and of "
                "parameters, as in [kernels]."
            )
        if mode not in (None, REFLECT):
            raise InputError('the third argument of convolve() can only be "reflect".')
        return self._over_space("convolve", kernel, mode is not None, argument)

    def _over_space(self, kind: Kind, kernel: sympy.Expr, reflects: bool, argument: Value) -> Value:
        inner = self.pointwise(scalar(argument, f"{kind}()"))
        if inner.has(Slope):
            raise InputError(
                f"{kind}() cannot hold a gradient. Take the gradient outside, as in "
                "grad(convolve(K, u)), or name the expression in [constraints]."
            )
        return self._input(Input("", kind, inner, kernel, reflects))

    def _input(self, wanted: Input) -> sympy.Symbol:
        for field, known in self.inputs.items():
            if replace(wanted, field=known.field) == known:
                return field
        lag = f"({wanted.shape})" if wanted.shape.is_Add else wanted.shape
        name = (
            f"{wanted.argument}(t - {lag})"
            if wanted.kind == "delay"
            else f"{wanted.kind} {len(self.inputs) + 1}"
        )
        self.fields.append(field := symbol(name))
        self.inputs[field] = replace(wanted, field=field.name)
        return field

    def _derivative(self, expression: sympy.Expr, axis: int) -> sympy.Expr:
        self.needs_flat_space |= expression.has(*SPACE)
        seconds = [
            derivative(expression, slope) * self._second(u, first, axis)
            for u in tuple(self.fields)
            for first, slope in enumerate(slopes_of(u))
            if expression.has(slope)
        ]
        return sympy.Add(along(expression, axis, self.fields), *seconds)

    def _second(self, field: sympy.Symbol, *axes: int) -> sympy.Symbol:
        return self._auxiliary(_directed(max(axes), slopes_of(field)[min(axes)]))

    def is_first_order(self, placeholder: sympy.Dummy) -> bool:
        """Whether the chain rule can write this divergence with gradients alone."""
        parts = self.components(self.divergences[placeholder])
        return not any(part.has(Slope) or self.jumps(part) for part in parts)

    def pointwise(self, expression: sympy.Expr) -> sympy.Expr:
        """In terms of fields and their gradients alone."""
        present = [p for p in self.divergences if expression.has(p)]
        return sympy.S(expression.xreplace({p: self.value_of(p) for p in present}))

    def value_of(self, placeholder: sympy.Dummy) -> sympy.Expr:
        vector = self.divergences[placeholder]
        if not self.is_first_order(placeholder):
            return self._auxiliary(vector)
        parts = self.components(vector)[: self.axes]
        return sympy.Add(*(self._derivative(part, axis) for axis, part in enumerate(parts)))

    def _auxiliary(self, vector: Vector) -> sympy.Symbol:
        parts = self.components(vector)
        for field, theirs in self.auxiliaries.items():
            if self.components(theirs) == parts:
                return field
        if any(part.has(w, *slopes_of(w)) for part in parts for w in self.auxiliaries):
            raise InputError(
                "derivatives can be nested up to fourth order, and one of third or fourth order "
                "must be linear. Name an inner derivative in [constraints]."
            )
        self.fields.append(field := symbol(self._label(vector)))
        self.auxiliaries[field] = vector
        return field

    def _label(self, vector: Vector) -> str:
        """No declared name has brackets or spaces."""
        for u in self.fields:
            if self.components(vector) == self.components(Vector((FluxTerm(sympy.S.One, u),))):
                return f"laplace({u})"
        return f"inner derivative {len(self.auxiliaries) + 1}"

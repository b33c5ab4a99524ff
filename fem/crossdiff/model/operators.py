"""What the differential operators do while an equation is read.

A divergence leaves a placeholder, since only the whole equation tells whether it can join the flux.
One that cannot is written out by the chain rule, or if it has second derivatives, becomes an
auxiliary field w with the equation 0 = div(...) - w.
"""

from collections.abc import Sequence
from functools import partial

import sympy

from crossdiff.errors import InputError
from crossdiff.model.kinks import step
from crossdiff.model.parser import Operator
from crossdiff.model.symbols import SPACE, Slope, derivative, slopes_of, symbol, without_slopes
from crossdiff.model.vectors import NOTHING, FluxTerm, Triple, Value, Vector, along, scalar


def _directed(axis: int, value: sympy.Expr) -> Vector:
    return Vector(rest=tuple(value if a == axis else sympy.S.Zero for a in range(3)))


class Operators:
    """For all equations of one model, on a domain with so many `axes`."""

    def __init__(self, species: Sequence[str], axes: int) -> None:
        self.fields, self.axes = list(map(symbol, species)), axes
        self.divergences: dict[sympy.Dummy, Vector] = {}
        self.auxiliaries: dict[sympy.Symbol, Vector] = {}
        self.directions = 0
        """How many axes the text has named."""
        self.needs_flat_space = False
        """Whether a coordinate has been differentiated as it cannot be on a curved surface."""

    @property
    def by_name(self) -> dict[str, Operator]:
        partials = {f"d{name}": partial(self.partial, axis) for axis, name in enumerate("xyz")}
        named = (self.laplace, self.div, self.grad, self.dot, self.vec)
        return {operator.__name__: operator for operator in named} | partials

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

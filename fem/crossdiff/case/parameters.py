"""Parameters: numbers, or expressions of other parameters."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import sympy

from crossdiff import limits
from crossdiff.errors import InputError, located, unknown
from crossdiff.model.definitions import Definitions
from crossdiff.model.names import find_name
from crossdiff.model.parser import Vocabulary
from crossdiff.model.symbols import derivative, numeric, scope, symbol, symbols_of

type Formula = int | float | str


def as_text(formula: Formula) -> str:
    if isinstance(formula, float) and not math.isfinite(formula):
        raise InputError(f"{formula} is not a finite number.")
    return str(formula)


def _expression(formula: Formula, names: tuple[str, ...], named: Definitions) -> sympy.Expr:
    if named:
        return Vocabulary(symbols_of(names), {}, named).expression(as_text(formula))
    return _without_definitions(as_text(formula), names)


@lru_cache(maxsize=256)  # a sweep or a slider builds its case anew for each value
def _without_definitions(text: str, names: tuple[str, ...]) -> sympy.Expr:
    return Vocabulary(symbols_of(names), {}, Definitions()).expression(text)


class Parameters(Mapping[str, float]):
    """Values by name. Changing one changes those that are defined through it."""

    def __init__(
        self, definitions: Mapping[str, sympy.Expr], named: Definitions | None = None
    ) -> None:
        """`named` holds the case's other names, which any of its expressions may use."""
        self._definitions, self.named = dict(definitions), named or Definitions()
        self._needs = {name: {s.name for s in e.free_symbols} for name, e in definitions.items()}
        try:
            self._order = tuple(TopologicalSorter(self._needs).static_order())
        except CycleError as cycle:
            loop = " -> ".join(cycle.args[1])
            raise InputError(f"[parameters]: the definitions form a circle: {loop}.") from None
        self._values: dict[str, float] = {}
        for name in self._order:
            with located(f"[parameters] {name}"):
                self._values[name] = self._value(definitions[name])

    @classmethod
    def read(cls, table: Mapping[str, Formula], named: Definitions | None = None) -> "Parameters":
        if len(table) > limits.PARAMETERS:
            raise InputError(f"[parameters]: there are more than {limits.PARAMETERS}.")
        names, definitions = tuple(table), {}
        for name, formula in table.items():
            with located(f"[parameters] {name}"):
                definitions[name] = _expression(formula, names, named or Definitions())
        return cls(definitions, named)

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)

    def __repr__(self) -> str:
        return repr(dict(self))

    def _value(self, expression: sympy.Expr) -> float:
        if expression.is_number:
            value = float(expression)
        else:
            used = sorted(expression.free_symbols, key=str)
            value = float(numeric([expression], used)(*(self[s.name] for s in used))[0])
        if not math.isfinite(value):
            raise InputError("this has no finite real value.")
        return value

    def expression(self, formula: Formula) -> sympy.Expr:
        """A number, or text in which parameters may appear."""
        return _expression(formula, tuple(self), self.named)

    def in_space(self, *species: str) -> Vocabulary:
        """For an expression of the place, the time, the parameters and these `species`."""
        return Vocabulary(scope((*self, *species)), {}, self.named)

    def with_named(self, named: Definitions) -> "Parameters":
        return Parameters(self._definitions, named)

    def evaluate(self, formula: Formula) -> float:
        return self._value(self.expression(formula))

    def name(self, spelling: str) -> str:
        """The parameter that a user means by `spelling`."""
        if (name := find_name(spelling, self)) is None:
            raise InputError(unknown("parameter", spelling, self))
        return name

    def changed(self, values: Mapping[str, float]) -> "Parameters":
        """These parameters with some set to new numbers."""
        numbers = {self.name(name): sympy.Float(value, 17) for name, value in values.items()}
        new = copy.copy(self)  # the order still holds, and a continuation asks for thousands
        new._redefine(numbers)
        return new

    def _redefine(self, numbers: dict[str, sympy.Expr]) -> None:
        """For a fresh copy, whose tables are still those of its original."""
        moved = self.dependents(numbers)
        self._definitions, self._values = self._definitions | numbers, dict(self._values)
        self._needs = self._needs | {name: set() for name in numbers}
        for name in filter(moved.__contains__, self._order):
            with located(f"[parameters] {name}"):
                self._values[name] = self._value(self._definitions[name])

    def dependents(self, names: Iterable[str]) -> set[str]:
        """`names`, and every parameter that is defined through one of them."""
        found = set(names)
        for name in self._order:
            if not found.isdisjoint(self._needs[name]):
                found.add(name)
        return found

    def sources(self, names: Iterable[str]) -> set[str]:
        """`names`, and every parameter through which one of them is defined."""
        found = set(names)
        for name in reversed(self._order):
            if name in found:
                found.update(self._needs[name])
        return found

    def in_terms_of(self, *free: str) -> dict[sympy.Symbol, sympy.Expr]:
        """A substitution that leaves only the `free` parameters; the others become fractions."""
        varying, substitution = self.dependents(free), {}
        for name in self._order:
            if name in free:
                substitution[symbol(name)] = symbol(name)
            elif name in varying:
                substitution[symbol(name)] = self._definitions[name].xreplace(substitution)
            elif self._definitions[name].is_Rational:
                substitution[symbol(name)] = self._definitions[name]
            else:
                substitution[symbol(name)] = sympy.Rational(repr(self[name]))
        return substitution

    def overridden(self, changes: Mapping[str, sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        """A substitution that makes these changes, and those that follow from them."""
        varying, substitution = self.dependents(changes), dict[sympy.Symbol, sympy.Expr]()
        for name in (name for name in self._order if name in varying):
            derived = self._definitions[name].xreplace(substitution)
            substitution[symbol(name)] = changes.get(name, derived)
        return substitution

    def tangent(self, name: str) -> dict[str, float]:
        """The derivative of every parameter with respect to the parameter `name`."""
        slopes = dict.fromkeys(self, 0.0) | {name: 1.0}
        for other in self._order:
            definition = self._definitions[other]
            if other != name:
                slopes[other] = sum(
                    self._value(derivative(definition, s)) * slopes[s.name]
                    for s in definition.free_symbols
                    if slopes[s.name]
                )
        return slopes

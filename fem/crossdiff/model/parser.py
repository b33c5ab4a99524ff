"""A recursive-descent parser from text to SymPy. Nothing in the text is ever evaluated.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom ["^" signed]
atom    = number | name | name "(" [sum {"," sum}] ")" | "(" sum ")"

In a condition, brackets and the whole text hold `either` in place of `sum`:

either     = both {"or" both}
both       = comparison {"and" comparison}
comparison = {"not"} sum {("<" | "<=" | ">" | ">=") sum}
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy

from crossdiff import limits
from crossdiff.errors import InputError, located, unknown
from crossdiff.model import functions, vectors
from crossdiff.model.definitions import Definitions
from crossdiff.model.functions import FUNCTIONS, Function
from crossdiff.model.kinks import fabs, step
from crossdiff.model.names import HIDEABLE_OPERATORS, OPERATORS, find_name
from crossdiff.model.symbols import SPACE, TIME, Coordinate
from crossdiff.model.tokens import Token, clean, error_at, tokenize
from crossdiff.model.vectors import Value, Vector, scalar

type Operator = Callable[..., Value]

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_SIGNS = {"Δ": "laplace", "∇^2": "laplace", "∇*": "div", "∇": "grad", "√": "sqrt"}
_SQUARED_LAPLACIANS = (["Δ", "^", "2"], ["∇", "^", "4"])
_COMPARISONS = ("<", "<=", ">", ">=")
_OTHER_DERIVATIVES = re.compile(r"d[xyzt]+|diff|curl|del2")
_SUBSCRIPTS = re.compile(r"(.+)_([xyz]{1,4})")
# The fewest and the most arguments, where that is not one.
_ARGUMENTS = {"noise": (0, 0), "dot": (2, 2), "vec": (1, 3), "delay": (2, 2), "convolve": (2, 3)}
REFLECT = sympy.Dummy("reflect")


@dataclass(frozen=True)
class Vocabulary:
    """What a text may use, besides `pi` and the listed functions."""

    names: Mapping[str, sympy.Expr]
    operators: Mapping[str, Operator] = field(default_factory=dict)
    definitions: Definitions = field(default_factory=Definitions)
    defined: dict[str, Value] = field(default_factory=dict)
    """The definitions that have been read. So one with noise() is the same wherever it is used."""

    def value(self, text: str, is_condition: bool = False) -> Value:
        parser = _Parser(clean(text), self, is_condition)
        if self.definitions:
            self.definitions.written_out(text)
        return parser.whole()

    def expression(self, text: str, is_condition: bool = False) -> sympy.Expr:
        """A condition is 1 where it holds and 0 where it does not."""
        value = self.value(text, is_condition)
        if isinstance(value, Vector):
            raise InputError("this is a vector. Put it inside div() or dot().")
        if is_condition and not (value.has(step) or value in (0, 1)):
            raise InputError("write a condition, such as x^2 + y^2 < 1 and x > 0.")
        if value.has(REFLECT):
            raise InputError('"reflect" can only be the third argument of convolve().')
        return finite(value)


def parse(text: str, names: Mapping[str, sympy.Expr]) -> sympy.Expr:
    return Vocabulary(names).expression(text)


def finite(expression: sympy.Expr) -> sympy.Expr:
    if expression.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise InputError("the expression has no finite real value.")
    return expression.replace(sympy.Abs, fabs) if expression.has(sympy.Abs) else expression


class _Parser:
    def __init__(self, text: str, words: Vocabulary, is_condition: bool, depth: int = 0) -> None:
        self.text, self.words, self.is_condition = text, words, is_condition
        self.names: dict[str, Any] = {"pi": sympy.pi, **words.names, **words.definitions}
        self.operators = {
            name: operator
            for name, operator in words.operators.items()
            if not (name in HIDEABLE_OPERATORS and name in self.names)
        }
        self.tokens = tokenize(text)
        self.position, self.depth = 0, depth

    def whole(self) -> Value:
        value = self.inner()
        self.expect("")
        return value

    def inner(self) -> Value:
        return self.either() if self.is_condition else self.sum()

    def either(self) -> Value:
        value = self.both()
        while self.next.text == "or":
            mark = self.take()
            value = 1 - (1 - self.truth(mark, value)) * (1 - self.truth(mark, self.both()))
        return value

    def both(self) -> Value:
        value = self.comparison()
        while self.next.text == "and":
            mark = self.take()
            value = self.truth(mark, value) * self.truth(mark, self.comparison())
        return value

    def truth(self, mark: Token, value: Value) -> sympy.Expr:
        if isinstance(value, Vector) or not (value.has(step) or value in (0, 1)):
            raise self.error(mark, f"{mark.text!r} takes conditions, such as x < 1.")
        return value

    def comparison(self) -> Value:
        denials = []
        while self.next.text == "not" and "not" not in self.names:
            denials.append(self.take())
        left, steps = self.sum(), []
        while self.next.text in _COMPARISONS:
            mark, right = self.take(), self.sum()
            gap = self.at(mark, scalar, right, "a comparison") - self.at(
                mark, scalar, left, "a comparison"
            )
            steps.append(step(gap if "<" in mark.text else -gap))
            left = right
        value = sympy.Mul(*steps) if steps else left
        for mark in denials:
            value = 1 - self.truth(mark, value)
        return value

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, token: Token, message: str) -> InputError:
        return error_at(self.text, token.start, message)

    def at(self, token: Token, operation: Operator, *arguments: Any) -> Any:
        """Carry out an operation, and point at `token` if it is refused."""
        try:
            return operation(*arguments)
        except InputError as error:
            raise self.error(token, str(error)) from None
        except (ValueError, TypeError, ArithmeticError):  # SymPy's word for a complex argument
            raise self.error(token, "this has no real value.") from None

    def sum(self) -> Value:
        terms, mark = [self.product()], self.next
        while self.next.text in ("+", "-"):
            terms.append(self.product())
        return self.at(mark, vectors.total, terms)

    def dot(self, first: Value, second: Value) -> Value:
        return self.words.operators["dot"](first, second)

    def product(self) -> Value:
        value = self.signed()
        while self.next.text in ("*", "/"):
            mark, factor = self.take(), self.signed()
            if mark.text == "*":
                value = self.at(mark, vectors.product, value, factor, self.dot)
            else:
                value = self.at(mark, vectors.quotient, value, factor)
        return value

    def signed(self) -> Value:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.error(self.next, f"nested too deeply; the limit is {limits.NESTING} levels.")
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        value = self.atom()
        if self.next.text == "^":
            value = self.at(self.take(), vectors.power, value, self.signed(), self.dot)
        self.depth -= 1
        return vectors.negated(value) if negative else value

    def atom(self) -> Value:
        token = self.next
        if token.kind == "number":
            return self.at(token, functions.number, self.take().text)
        if token.kind == "name":
            return self.name(self.take())
        if token.kind == "word" and "convolve" in self.operators:
            if self.take().text[1:-1] != "reflect":
                raise self.error(token, 'the only word in quotes is "reflect", in convolve().')
            return REFLECT
        if token.text in _BRACKETS:
            self.take()
            value = self.inner()
            self.expect(_BRACKETS[token.text])
            return value
        found = "the end" if token.kind == "end" else repr(token.text)
        raise self.error(token, f"expected a number, a name or '(', but found {found}.")

    def name(self, token: Token) -> Value:
        word, declared = token.text, find_name(token.text, self.names)
        called = _SIGNS.get(word, word) if word not in self.names else word
        known = called in FUNCTIONS or called in self.operators
        if self.next.text in _BRACKETS and known:
            return self.call(token, called, self.arguments(token, called))
        if declared is not None:
            value = self.meaning(token, declared)
            return self.at_a_time(token, value) if self.has_time_in_brackets() else value
        ahead = [each.text for each in self.tokens[self.position - 1 : self.position + 2]]
        if known and ahead in _SQUARED_LAPLACIANS:
            self.position += 2
            return self.call(token, "laplace", [self.name(Token("name", "Δ", token.start))])
        if word in _SIGNS and known and self.next.kind == "name":  # ∇u
            return self.signed_operand(token, called, self.take().text)
        if word.startswith("Δ") and word[1:] and "laplace" in self.operators:  # Δu
            return self.signed_operand(token, "laplace", word[1:])
        parts = _SUBSCRIPTS.fullmatch(word) if "dx" in self.words.operators else None
        if parts and (stem := find_name(parts[1], self.names)):  # u_xx
            value = self.meaning(token, stem)
            for axis in parts[2]:
                value = self.call(token, f"d{axis}", [value])
            if value != 0:  # D_x, for a parameter D, is a name that has not been declared
                return value
        raise self.error(token, self.why_unknown(called, known))

    def has_time_in_brackets(self) -> bool:
        """As after the u of u(t - tau) or u(x, t - tau), and unlike in the product a(1 - u)."""
        if (
            self.next.text != "("
            or "delay" not in self.words.operators
            or self.names.get("t") is not TIME
        ):
            return False
        depth = 0
        for token in self.tokens[self.position :]:
            depth += (token.text == "(") - (token.text == ")")
            if token.text == "t" or not depth:
                break
        return bool(depth) and token.text == "t"

    def at_a_time(self, token: Token, value: Value) -> Value:
        opening, arguments = self.take(), [self.sum()]
        while self.next.text == ",":
            self.take()
            arguments.append(self.sum())
        self.expect(")")
        times = [argument for argument in arguments if argument not in SPACE]
        if len(times) != 1 or isinstance(times[0], Vector):
            raise self.error(opening, f"write a delay as {token.text}(t - tau).")
        if not self.words.operators["has fields"](value):
            raise self.error(
                opening, f"an operator is missing. For a product, write '{token.text}*('."
            )
        return self.call(token, "delay", [value, TIME - times[0]])

    def meaning(self, token: Token, name: str) -> Value:
        entry, words = self.names[name], self.words
        if isinstance(entry, str):
            if name not in words.defined:
                with located(f"in [definitions] {name}"):
                    inner = _Parser(clean(entry), words, self.is_condition, self.depth)
                    words.defined[name] = inner.whole()
            return words.defined[name]
        has_places = any(isinstance(known, Coordinate) for known in words.names.values())
        if name in words.definitions and not has_places:
            raise self.error(
                token, f"the field {name} varies in space, but a number is needed here."
            )
        return entry

    def signed_operand(self, token: Token, called: str, operand: str) -> Value:
        declared = find_name(operand, self.names)
        if declared is None or self.next.text == "^":
            raise self.error(token, f"put the operand in brackets, as in {called}(u*v).")
        return self.call(token, called, [self.meaning(token, declared)])

    def arguments(self, token: Token, called: str) -> list[Value]:
        closing = _BRACKETS[self.take().text]
        count = FUNCTIONS[called].arguments if called in FUNCTIONS else 1
        fewest, most = _ARGUMENTS.get(called, (count, count))
        values = [] if self.next.text == closing else [self.sum()]
        while self.next.text == "," and (len(values) < most or not self.at_decimal_comma()):
            self.take()
            values.append(self.sum())
        self.expect(closing)
        if not fewest <= len(values) <= most:
            wanted = f"{fewest} to {most}" if fewest < most else most
            raise self.error(token, f"{called}() takes {wanted} argument(s), not {len(values)}.")
        return values

    def call(self, token: Token, called: str, arguments: list[Value]) -> Value:
        function: Function | None = FUNCTIONS.get(called)
        if function is None:
            return self.at(token, self.words.operators[called], *arguments)
        if called == "abs" and isinstance(vector := arguments[0], Vector):
            return sympy.sqrt(self.at(token, self.dot, vector, vector))
        numbers = [self.at(token, scalar, argument, f"{called}()") for argument in arguments]
        return self.at(token, functions.apply, function, numbers)

    def at_decimal_comma(self) -> bool:
        at = self.next.start
        return bool(re.fullmatch(r"\d,\d", self.text[max(at - 1, 0) : at + 2]))

    def expect(self, closing: str) -> None:
        token, before = self.next, self.tokens[self.position - 1]
        if token.text == closing:
            self.take()
            return
        if self.at_decimal_comma():
            after = self.tokens[self.position + 1].text
            message = f"use a decimal point: write '{before.text}.{after}'."
        elif token.text in _COMPARISONS:
            message = (
                "a comparison is not supported here. Write it as a step, such as heaviside(x - 1)."
            )
        elif token.kind in ("number", "name") or token.text in _BRACKETS:
            message = f"an operator is missing. For a product, write '{before.text}*{token.text}'."
        elif token.kind == "end":
            message = f"a closing {closing!r} is missing."
        else:
            message = f"unexpected {token.text!r}."
        raise self.error(token, message)

    def why_unknown(self, word: str, is_function: bool) -> str:
        if is_function and (word not in HIDEABLE_OPERATORS or self.next.kind == "name"):
            return f"{word!r} needs brackets: write {word}(...)."
        if word in OPERATORS or (word in HIDEABLE_OPERATORS and self.next.text in _BRACKETS):
            return f"{word}() may appear only in [equations] and [constraints]."
        if word == "noise":
            return "noise() may appear only in [initial]."
        if factors := self.split_product(word):
            return f"unknown name {word!r}. For a product, write '{'*'.join(factors)}'."
        if self.next.text not in _BRACKETS:
            message = unknown("name", word, self.names)
            return message if message.endswith("?") else f"{message} Give it in [parameters]."
        if _OTHER_DERIVATIVES.fullmatch(word):
            return (
                f"the operator {word}() is not supported. Write derivatives with dx(), dy(), dz(), "
                "grad(), div() and laplace(), as in dx(dx(u))."
            )
        return unknown("function", word, [*filter(str.isidentifier, self.operators), *FUNCTIONS])

    def split_product(self, word: str) -> list[str] | None:
        """Declared names that spell `word` when written together, as 'uv' or 'αuv'."""
        splits: dict[int, list[str]] = {0: []}
        for stop in range(1, min(len(word), 24) + 1):
            for start in sorted(splits):
                if find_name(word[start:stop], self.names):
                    splits[stop] = [*splits[start], word[start:stop]]
                    break
        return splits.get(len(word))

"""A recursive-descent parser from text to SymPy. Nothing in the text is ever evaluated.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom ["^" signed]
atom    = number | name | name "(" [sum {"," sum}] ")" | "(" sum ")"
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from crossdiff import limits
from crossdiff.errors import InputError, unknown
from crossdiff.model import functions
from crossdiff.model.functions import FUNCTIONS, Function
from crossdiff.model.kinks import fabs
from crossdiff.model.names import OPERATORS, find_name
from crossdiff.model.tokens import Token, clean, error_at, tokenize

type Operator = Callable[..., sympy.Expr]

_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_SIGNS = {"Δ": "laplace", "∇^2": "laplace", "∇*": "div", "∇": "grad", "√": "sqrt"}
_FIRST_DERIVATIVES = re.compile(r"d[xyzt]+|diff|curl|dot|del2")


def parse(
    text: str, names: Mapping[str, sympy.Expr], operators: Mapping[str, Operator] | None = None
) -> sympy.Expr:
    """Parse `text`, in which `names`, `pi`, the listed functions and `operators` may appear."""
    parser = _Parser(clean(text), {"pi": sympy.pi, **names}, operators or {})
    expression = parser.sum()
    parser.expect("")
    if expression.has(sympy.I, sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise InputError("the expression has no finite real value.")
    return expression.replace(sympy.Abs, fabs) if expression.has(sympy.Abs) else expression


class _Parser:
    def __init__(
        self, text: str, names: Mapping[str, sympy.Expr], operators: Mapping[str, Operator]
    ) -> None:
        self.text, self.names, self.operators = text, names, operators
        self.tokens = tokenize(text)
        self.position = self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def error(self, token: Token, message: str) -> InputError:
        return error_at(self.text, token.start, message)

    def at(self, token: Token, operation: Operator, *arguments: Any) -> sympy.Expr:
        """Carry out an operation, and point at `token` if it is refused."""
        try:
            return operation(*arguments)
        except InputError as error:
            raise self.error(token, str(error)) from None
        except (ValueError, TypeError, ArithmeticError):  # SymPy's word for a complex argument
            raise self.error(token, "this has no real value.") from None

    def sum(self) -> sympy.Expr:
        terms = [self.product()]
        while self.next.text in ("+", "-"):
            terms.append(self.product())
        return sympy.Add(*terms)

    def product(self) -> sympy.Expr:
        value = self.signed()
        while self.next.text in ("*", "/"):
            mark, factor = self.take(), self.signed()
            if mark.text == "*":
                value = self.at(mark, functions.checked, value * factor)
            else:
                value = self.at(mark, functions.divide, value, factor)
        return value

    def signed(self) -> sympy.Expr:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.error(self.next, f"nested too deeply; the limit is {limits.NESTING} levels.")
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        value = self.atom()
        if self.next.text == "^":
            value = self.at(self.take(), functions.power, value, self.signed())
        self.depth -= 1
        return -value if negative else value

    def atom(self) -> sympy.Expr:
        token = self.next
        if token.kind == "number":
            return self.at(token, functions.number, self.take().text)
        if token.kind == "name":
            return self.name(self.take())
        if token.text in _BRACKETS:
            self.take()
            value = self.sum()
            self.expect(_BRACKETS[token.text])
            return value
        found = "the end" if token.kind == "end" else repr(token.text)
        raise self.error(token, f"expected a number, a name or '(', but found {found}.")

    def name(self, token: Token) -> sympy.Expr:
        word, declared = token.text, find_name(token.text, self.names)
        called = _SIGNS.get(word, word) if word not in self.names else word
        known = called in FUNCTIONS or called in self.operators
        if self.next.text in _BRACKETS and known:
            return self.call(token, called, self.arguments(token, called))
        if declared is not None:
            return self.names[declared]
        if word in _SIGNS and known and self.next.kind == "name":  # ∇u
            return self.signed_operand(token, called, self.take().text)
        if word.startswith("Δ") and word[1:] and "laplace" in self.operators:  # Δu
            return self.signed_operand(token, "laplace", word[1:])
        raise self.error(token, self.why_unknown(called, known))

    def signed_operand(self, token: Token, called: str, operand: str) -> sympy.Expr:
        declared = find_name(operand, self.names)
        if declared is None or self.next.text == "^":
            raise self.error(token, f"put the operand in brackets, as in {called}(u*v).")
        return self.call(token, called, [self.names[declared]])

    def arguments(self, token: Token, called: str) -> list[sympy.Expr]:
        closing = _BRACKETS[self.take().text]
        wanted = FUNCTIONS[called].arguments if called in FUNCTIONS else int(called in OPERATORS)
        values = [] if self.next.text == closing else [self.sum()]
        while self.next.text == "," and (len(values) < wanted or not self.at_decimal_comma()):
            self.take()
            values.append(self.sum())
        self.expect(closing)
        if len(values) != wanted:
            raise self.error(token, f"{called}() takes {wanted} argument(s), not {len(values)}.")
        return values

    def call(self, token: Token, called: str, arguments: list[sympy.Expr]) -> sympy.Expr:
        function: Function | None = FUNCTIONS.get(called)
        if function is None:
            return self.at(token, self.operators[called], *arguments)
        return self.at(token, functions.apply, function, arguments)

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
        elif token.kind in ("number", "name") or token.text in _BRACKETS:
            message = f"an operator is missing. For a product, write '{before.text}*{token.text}'."
        elif token.kind == "end":
            message = f"a closing {closing!r} is missing."
        else:
            message = f"unexpected {token.text!r}."
        raise self.error(token, message)

    def why_unknown(self, word: str, is_function: bool) -> str:
        if is_function:
            return f"{word!r} needs brackets: write {word}(...)."
        if word in OPERATORS:
            return f"{word}() may appear only in [equations]."
        if word == "noise":
            return "noise() may appear only in [initial]."
        if factors := self.split_product(word):
            return f"unknown name {word!r}. For a product, write '{'*'.join(factors)}'."
        if self.next.text not in _BRACKETS:
            message = unknown("name", word, self.names)
            return message if message.endswith("?") else f"{message} Give it in [parameters]."
        if _FIRST_DERIVATIVES.fullmatch(word):
            return (
                f"the operator {word}() is not supported. Write transport as laplace(...) or "
                "div(...*grad(...)); advection along x is div(c*u*grad(x))."
            )
        return unknown("function", word, [*self.operators, *FUNCTIONS])

    def split_product(self, word: str) -> list[str] | None:
        """Declared names that spell `word` when written together, as 'uv' or 'αuv'."""
        splits: dict[int, list[str]] = {0: []}
        for stop in range(1, min(len(word), 24) + 1):
            for start in sorted(splits):
                if find_name(word[start:stop], self.names):
                    splits[stop] = [*splits[start], word[start:stop]]
                    break
        return splits.get(len(word))

"""Splits an expression into tokens, reading typography pasted from a PDF as plain text."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from crossdiff import limits
from crossdiff.errors import InputError

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣", "-")
    | dict.fromkeys("·⋅∙•×∗⨯", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", "")
    | {"∆": "Δ", "ˆ": "^", "≤": "<=", "≥": ">="}
)
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d_]\w*|∇\^2|∇\s*\*|∇|√)"
    r"""|(?P<word>["'“‘]\w+["'”’])"""
    r"|(?P<mark>\*\*|[<>]=?|[-+*/^(),\[\]{}])"
)
_ADVICE = {
    "=": "Write only the right-hand side.",
    "|": "Write abs(...).",
    "\\": "Write plain text, not LaTeX: alpha*u/(1 + u).",
}


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "word", "mark", "end"]
    text: str
    start: int


def clean(text: str) -> str:
    """Plain signs for typographic ones, and ^ for superscripts, on one line."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}."
        )
    if not text.isascii():
        text = re.sub(f"[{_RAISED}]+", lambda raised: "^" + raised[0], text)
        if other := next((c for c in text if _is_other_superscript(c)), None):
            raise error_at(text, text.index(other), f"write the superscript {other!r} with '^'.")
        # A vulgar fraction is one number: 1/½ is 2, and 2½ must not turn into 21/2.
        text = re.sub("[¼-¾⅐-⅞]", lambda fraction: f"({fraction[0]})", text)
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    return " ".join(text.split())


def _is_other_superscript(character: str) -> bool:
    return character not in _RAISED and unicodedata.decomposition(character).startswith("<super>")


def error_at(text: str, position: int, message: str) -> InputError:
    """An error that shows the spot in the expression."""
    start, stop = max(0, position - 45), position + 35
    before = ("..." if start else "") + text[start:position]
    after = text[position:stop] + ("..." if text[stop:] else "")
    shown = "".join(c if c.isprintable() else "?" for c in before + after)
    return InputError(f"{message}\n    {shown}\n    {' ' * len(before)}^")


def tokenize(text: str) -> list[Token]:
    """The tokens of cleaned text, with an end token."""
    tokens, position = [], 0
    while position < len(text):
        if text[position] == " ":
            position += 1
        elif match := _TOKEN.match(text, position):
            kind = match.lastgroup
            word = "^" if match[0] == "**" else match[0].replace(" ", "")
            tokens.append(Token(kind, word, position))  # type: ignore[arg-type]
            position = match.end()
        else:
            character = text[position]
            message = f"{character!r} is not supported. {_ADVICE.get(character, '')}"
            raise error_at(text, position, message.strip())
    return [*tokens, Token("end", "", len(text))]

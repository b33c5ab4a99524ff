"""Named expressions. Each is read anew where it is used, among the names that are known there."""

from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

import sympy

from crossdiff import limits
from crossdiff.errors import InputError, located
from crossdiff.model.names import find_name
from crossdiff.model.tokens import clean, tokenize


class Definitions(Mapping[str, str | sympy.Expr]):
    """By name, a text; or for data of place, their symbolic function."""

    def __init__(self, entries: Mapping[str, str | sympy.Expr] | None = None) -> None:
        self._entries, self._lengths = dict(entries or {}), dict[str, int]()
        texts = {name: text for name, text in self.items() if isinstance(text, str)}
        needs = {}
        for name, text in texts.items():
            with located(f"[definitions] {name}"):
                needs[name] = {used for used in self._used_in(text) if used in texts}
        try:
            order = tuple(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            loop = " -> ".join(cycle.args[1])
            raise InputError(f"[definitions]: they form a circle: {loop}.") from None
        for name in order:
            with located(f"[definitions] {name}"):
                self._lengths[name] = self.written_out(texts[name])

    def _used_in(self, text: str) -> list[str]:
        """Also as in Δmu and mu_x."""
        words = (token.text for token in tokenize(clean(text)) if token.kind == "name")
        found = (
            find_name(word, self)
            or find_name(word.removeprefix("Δ"), self)
            or (word.rstrip("xyz").endswith("_") and find_name(word.rpartition("_")[0], self))
            for word in words
        )
        return [name for name in found if name]

    def written_out(self, text: str) -> int:
        """The length that the text would have with its definitions in place, if that is allowed."""
        length = len(text) + sum(self._lengths.get(name, 0) for name in self._used_in(text))
        if length > limits.WRITTEN_OUT_CHARACTERS:
            raise InputError(
                f"with its definitions written out, this has {length:,} characters; the limit is "
                f"{limits.WRITTEN_OUT_CHARACTERS:,}."
            )
        return length

    def __getitem__(self, name: str) -> str | sympy.Expr:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

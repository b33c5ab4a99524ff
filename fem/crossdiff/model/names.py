"""Names of species and parameters, and the spellings that mean the same name."""

import re
import unicodedata
from collections.abc import Collection

from crossdiff.errors import InputError

OPERATORS = ("laplace", "div", "grad")
# A declared name hides one of these.
HIDEABLE_OPERATORS = ("dx", "dy", "dz", "dot", "vec", "delay", "mean", "integral", "convolve")
_NAME = re.compile(r"[^\W\d_]\w{0,63}")


def plain(name: str) -> str:
    """Undo typography: the micro sign becomes μ, d₁ becomes d1, an italic 𝑢 becomes u."""
    return unicodedata.normalize("NFKC", name).strip()


def spelled_out(name: str) -> str:
    """Write Greek letters in Latin ones: α1 becomes alpha1, and Ω becomes Omega."""
    return name if name.isascii() else "".join(map(_spell_letter, name))


def _spell_letter(letter: str) -> str:
    match unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", "SMALL", "LETTER", word]:
            return word.lower()
        case ["GREEK", "CAPITAL", "LETTER", word]:
            return word.capitalize()
    return letter


def find_name(name: str, known: Collection[str]) -> str | None:
    """The member of `known` that `name` means: itself, or else the same in the other alphabet."""
    name = plain(name)
    if name in known:
        return name
    latin = spelled_out(name)
    return next((other for other in known if spelled_out(other) == latin), None)


def declared_name(name: str) -> str:
    """The form in which a newly declared name is kept."""
    name = plain(name)
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:70]!r} cannot be a name. Use a letter, then up to 63 letters, digits or '_'."
        )
    if name in OPERATORS:
        raise InputError(f"{name!r} is an operator and cannot be a name.")
    return name

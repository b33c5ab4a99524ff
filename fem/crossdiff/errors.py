"""The errors that users see. Each message names the place, the cause and the way out."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class CrossdiffError(Exception):
    """Base of every error that crossdiff raises on purpose."""

    exit_status = 3
    warnings: tuple[str, ...] = ()
    """Those that the computation had gathered when it failed."""


class InputError(CrossdiffError):
    """The case, a file or an argument cannot be used."""

    exit_status = 2


class SolverError(CrossdiffError):
    """A computation on valid input could not be finished."""


class DiskError(SolverError):
    """Results could not be written."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of an `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def carrying(warnings: Iterable[str]) -> Iterator[None]:
    """An error raised inside takes along the `warnings` as they stand then."""
    try:
        yield
    except CrossdiffError as error:
        error.warnings = tuple(dict.fromkeys([*warnings, *error.warnings]))
        raise


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest match or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    message = f"unknown {kind} {name[:60]!r}."
    if nearest := get_close_matches(name[:60].casefold(), folded, n=1):
        return f"{message} Did you mean {folded[nearest[0]]!r}?"
    if not choices:
        return f"{message} There are none here."
    return f"{message} Known: {', '.join(choices[:30])}{', ...' if choices[30:] else '.'}"

"""How commands print eigenvalues, and the verdict that they give."""

from collections.abc import Sequence

from crossdiff.cli.output import known_digits, number

VERDICTS = {True: "stable", False: "unstable", None: "undecided"}


def eigenvalues_text(
    values: Sequence[complex], errors: Sequence[float], causes: Sequence[str | None]
) -> str:
    """Each pair once, with the digits that are known, and with what forces a zero."""
    return ", ".join(
        number(value, known_digits(value, error)) + (f" ({cause})" if cause else "")
        for value, error, cause in zip(values, errors, causes, strict=True)
        if value.imag >= 0
    )

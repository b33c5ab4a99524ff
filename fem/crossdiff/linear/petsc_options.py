"""PETSc options of one solver: crossdiff's defaults, then the user's, under a private prefix."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from crossdiff.errors import InputError
from crossdiff.runtime.libraries import PETSc

_SOLVER_OPTION = re.compile(r"(ts|snes|ksp|pc|mat|mg|sub|fieldsplit|eps|st)_")
_serial = itertools.count()


def user_options(text: str) -> dict[str, str | None]:
    """The solver options of PETSC_OPTIONS, then those in `text`."""
    outer = PETSc.Options()
    options = {
        key: outer.getString(key) or None for key in outer.getAll() if _SOLVER_OPTION.match(key)
    }
    key = None
    for word in text.split():
        if re.match(r"-[A-Za-z]", word):
            options[key := word[1:]] = None
        elif key is None or options[key] is not None:
            raise InputError(
                f"[solver] petsc: {word!r} belongs to no option. Write, for example, "
                '"-ts_type bdf -ts_monitor".'
            )
        else:
            options[key] = word
    return options


class SolverOptions:
    def __init__(self, defaults: Mapping[str, Any], user: Mapping[str, str | None]) -> None:
        self.prefix, self._user = f"crossdiff{next(_serial)}_", user
        self._database, self._all = PETSc.Options(self.prefix), {**defaults, **user}
        for key, value in self._all.items():
            self._database[key] = value

    def unused(self) -> list[str]:
        return [f"-{key}" for key in self._user if not PETSc.Options().used(self.prefix + key)]

    def remove(self) -> None:
        for key in self._all:
            self._database.delValue(key)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """If the user gave options, PETSc's refusal inside is bad input."""
        try:
            yield
        except PETSc.Error as error:
            if not self._user:
                raise
            raise InputError(f"[solver] petsc: PETSc says: {petsc_message(error)}") from None


def petsc_message(error: Exception) -> str:
    """PETSc's explanation, without its stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    return " ".join(line for line in lines[1:] if "() at " not in line)[:300] or str(error)[:80]

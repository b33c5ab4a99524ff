"""PETSc options of one solver: crossdiff's defaults, then the user's, under a private prefix."""

import itertools
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from crossdiff.errors import InputError
from crossdiff.runtime.libraries import PETSc
from crossdiff.runtime.petsc_environment import PREFIX, is_for_petsc_itself, outer_options

_serial = itertools.count()
# Options that PETSc reads and that then do nothing. crossdiff takes each time step itself; a
# factorisation and a Rosenbrock stage do not iterate; a steady state has its own convergence test.
_CLOCK = (
    r"ts_((max|final|init|exact_final)_time|(max|run)_steps|time_span|eval_times"
    r"|error_if_step_fails)"
)
_KRYLOV = r"ksp_(rtol|atol|divtol|max_it|min_it|converged_(use|maxits).*)"
_NEWTON_TEST = r"snes_(rtol|atol|stol|divergence_tolerance|convergence_test)"
_NEWTON = rf"{_NEWTON_TEST}|snes_(max_it|max_funcs|linesearch_.*)"


class UserOptions(dict[str, str | None]):
    """`acted` gathers those that had an effect, over all the solvers that were given them."""

    def __init__(self) -> None:
        super().__init__()
        self.acted: set[str] = set()
        self.overridden: list[str] = []


def user_options(text: str) -> UserOptions:
    """Those of ~/.petscrc and PETSC_OPTIONS, then those in `text`, which override them."""
    given = [(key, value) for key, value in outer_options().items() if not is_for_petsc_itself(key)]
    outer = len(given)
    for word in text.split():
        if re.match(r"-[A-Za-z]", word):
            given.append((word[1:].lower(), None))
        elif len(given) == outer or given[-1][1] is not None:
            raise InputError(
                f"[solver] petsc: {word!r} belongs to no option. Write, for example, "
                '"-ts_type bdf -ts_monitor".'
            )
        else:
            given[-1] = given[-1][0], word
    options = UserOptions()
    for key, value in given:
        if options.get(key, value) != value:
            options.overridden.append(f"-{key} {options[key] or ''}".strip())
        options[key] = value
    return options


class SolverOptions:
    def __init__(self, defaults: Mapping[str, Any], user: Mapping[str, str | None]) -> None:
        self.prefix, self._user = f"{PREFIX}{next(_serial)}_", user
        self._record = user if isinstance(user, UserOptions) else UserOptions()
        self._database, self._all = PETSc.Options(self.prefix), {**defaults, **user}
        self._steps_in_time = any(key.startswith("ts_") for key in defaults)
        for key, value in self._all.items():
            self._database[key] = value

    def unused(self) -> list[str]:
        """The user's options that have had no effect so far."""
        self._note_effects()
        idle = [f"-{key}" for key in self._user if key not in self._record.acted]
        return [*idle, *(f"{option} (overridden)" for option in self._record.overridden)]

    def warnings(self) -> tuple[str, ...]:
        unused = self.unused()
        return (f"[solver] petsc: PETSc did not use {' '.join(unused)}.",) if unused else ()

    def _note_effects(self) -> None:
        inert = [_CLOCK]
        if self._all.get("ksp_type") == "preonly":
            inert.append(_KRYLOV)
        if self._all.get("snes_type") == "ksponly":
            inert.append(_NEWTON)
        if not self._steps_in_time:
            inert.append(_NEWTON_TEST)
        self._record.acted |= {
            key
            for key in self._user
            if PETSc.Options().used(self.prefix + key) and not re.fullmatch("|".join(inert), key)
        }

    def remove(self) -> None:
        self._note_effects()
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
            self.remove()
            raise InputError(f"[solver] petsc: PETSc says: {petsc_message(error)}") from None


def petsc_message(error: Exception) -> str:
    """PETSc's explanation, without its stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    return " ".join(line for line in lines[1:] if "() at " not in line)[:300] or str(error)[:80]

"""The PETSc options that come from outside the case: ~/.petscrc, PETSC_OPTIONS, a script."""

import re

from crossdiff.runtime.libraries import PETSc

# Of the options of crossdiff's own solvers, followed by the solver's number.
PREFIX = "crossdiff"
_FOR_A_SOLVER = re.compile(r"(ts|snes|npc|ksp|pc|mat|mg|sub|redundant|fieldsplit|eps|st)_")
# PETSc reads these only as it ends.
_AT_EXIT = re.compile(r"options_(left|view)|citations|objects_dump|get_total_flops")
# What a script adds later is for its own objects, unless a solver without a prefix would take it.
_AT_START = {key.lower() for key in PETSc.Options().getAll()}


def outer_options() -> dict[str, str | None]:
    """By their names without the dash, in lower case, as PETSc ignores the case."""
    database, options = PETSc.Options(), {}
    for key, value in database.getAll().items():
        if _FOR_A_SOLVER.match(key := key.lower()):
            # This keeps a value's spaces, and tells -options_left that the option has been taken.
            options[key] = database.getString(key) or None
        elif key in _AT_START:
            options[key] = value
    return options


def is_for_petsc_itself(key: str) -> bool:
    """Whether an outer option, such as -log_view, acts without any solver of crossdiff's."""
    return not _FOR_A_SOLVER.match(key) and bool(
        PETSc.Options().used(key) or _AT_EXIT.fullmatch(key)
    )

"""Turns each table of a case file into its part of a `Case`."""

import math
from collections.abc import Mapping
from pathlib import Path

import sympy

from crossdiff import limits
from crossdiff.case import schema
from crossdiff.case.case import Domain, InitialData, Times
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.errors import InputError, located, unknown
from crossdiff.model.model import Model
from crossdiff.model.names import find_name
from crossdiff.model.parser import Vocabulary
from crossdiff.model.symbols import SPACE, scope

INITIAL_SETTINGS = ("from", "time", "seed", "noise_length")
# Below the first, round-off swamps the error estimate; above the second it means nothing.
_TOLERANCES = (1e-13, 0.1)
# Save times closer than this fraction of the end time are one time.
_SAME_TIME = 1e-12


def species_name(spelling: str, species: tuple[str, ...]) -> str:
    if (name := find_name(spelling, species)) is None:
        raise InputError(unknown("species", spelling, species))
    return name


def positive(parameters: Parameters, formula: Formula, place: str) -> float:
    with located(place):
        if (value := parameters.evaluate(formula)) <= 0:
            raise InputError(f"this must be positive, but is {value:g}.")
    return value


def _optional(parameters: Parameters, formula: Formula | None, place: str) -> float | None:
    return None if formula is None else positive(parameters, formula, place)


def read_tolerance(
    parameters: Parameters, formula: Formula | None, table: str, ends: tuple[float, float]
) -> float | None:
    value = _optional(parameters, formula, place := f"[{table}] tolerance")
    if value is not None and not ends[0] <= value <= ends[1]:
        raise InputError(f"{place}: give a number from {ends[0]:g} to {ends[1]:g}.")
    return value


def data_path(folder: Path, text: str) -> Path:
    """A path given in a case file, relative to the file; Windows separators are accepted."""
    if "\0" in text or not text.strip():
        raise InputError("this is not a path.")
    return (folder / text.strip().replace("\\", "/")).resolve()


def check_unknowns(nodes: float, species: int) -> None:
    if nodes * species > limits.UNKNOWNS:
        raise InputError(
            f"[domain]: this mesh would have about {nodes * species:.3g} unknowns; the limit is "
            f"{limits.UNKNOWNS:,}. Give fewer cells."
        )


def check_coordinates(expression: sympy.Expr, axes: int) -> None:
    """Refuse a coordinate that a domain with `axes` axes does not have."""
    if absent := [c.name for c in SPACE[axes:] if expression.has(c)]:
        where = f"a domain in {axes}D" if axes else "a case without a [domain]"
        raise InputError(
            f"{absent[0]!r} is not a coordinate of {where}. If it is a parameter, give it in "
            "[parameters]."
        )


def coordinate_count(domain: Domain | None) -> int:
    """How many of x, y, z expressions may use. A mesh file may lie anywhere in space."""
    if domain is None:
        return 0
    return len(domain.size) if domain.is_box else 2 if domain.shape == "disk" else 3


def read_initial(
    table: Mapping[str, Formula],
    model: Model,
    parameters: Parameters,
    axes: int,
    folder: Path,
) -> InitialData:
    species = model.species
    settings = {k: v for k, v in table.items() if k in INITIAL_SETTINGS and k not in species}
    stored = "from" in settings
    equilibrium = {f"{name}_eq": sympy.Dummy(f"{name}_eq", real=True) for name in model.fields}
    # Without stored data a species has no value yet, so a species called x leaves x a coordinate.
    names = equilibrium | scope((*parameters, *(species if stored else ())))
    noises: list[sympy.Symbol] = []

    def noise() -> sympy.Expr:
        noises.append(sympy.Dummy("noise", real=True))
        return noises[-1]

    given = {}
    for spelling in (key for key in table if key not in settings):
        if (name := find_name(spelling, species)) is None:
            raise InputError("[initial]: " + unknown("key", spelling, species + INITIAL_SETTINGS))
        given[name] = table[spelling]
    expressions, words = [], Vocabulary(names, {"noise": noise}, parameters.named)
    for name in species:
        with located(f"[initial] {name}"):
            if name not in (*given, *model.constraints) and not stored:
                raise InputError("this is missing. Every species needs initial data.")
            expressions.append(words.expression(as_text(given.get(name, name if stored else 0))))
            check_coordinates(expressions[-1], axes)
    expressions += [sympy.S.Zero] * len(model.auxiliaries)

    seed = settings.get("seed", 0)
    if not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise InputError("[initial] seed: give a whole number from 0 up.")
    with located("[initial] from"):
        source = data_path(folder, str(settings["from"])) if stored else None
    with located("[initial] time"):
        if "time" in settings and not stored:
            raise InputError("this picks a frame of the run named by 'from', which is missing.")
        time = parameters.evaluate(settings["time"]) if "time" in settings else None
    length = _optional(parameters, settings.get("noise_length"), "[initial] noise_length")
    return InitialData(
        tuple(expressions), tuple(equilibrium.values()), tuple(noises), seed, length, source, time
    )


def read_times(table: schema.TimeTable, parameters: Parameters) -> tuple[Times, list[str]]:
    """The times, and a warning if some save times lie past the end."""
    end = positive(parameters, table.end, "[time] end")
    every = _optional(parameters, table.every, "[time] every")
    listed = table.save or []
    if (frames := len(listed) + (end / every if every else 0)) > limits.FRAMES:
        raise InputError(f"[time]: this saves {frames:.3g} frames; the limit is {limits.FRAMES:,}.")
    with located("[time] save"):
        wanted = [parameters.evaluate(formula) for formula in listed]
        if min(wanted, default=0) < 0:
            raise InputError("a run starts at t = 0, so no save time can be negative.")
    late = [t for t in wanted if t > end * (1 + _SAME_TIME)]
    if every:  # rounded, so that the third multiple of 0.1 is 0.3
        wanted += [float(f"{every * k:.15g}") for k in range(1, math.ceil(end / every))]
    saves = [0.0]
    for t in sorted(wanted):
        if min(t - saves[-1], end - t) > _SAME_TIME * end:
            saves.append(t)

    tolerance = read_tolerance(parameters, table.tolerance, "time", _TOLERANCES)
    max_step = _optional(parameters, table.max_step, "[time] max_step")
    warnings = [f"[time] save: {len(late)} time(s) after the end, {end:g}, are not reached."]
    return Times(end, (*saves, end), tolerance, max_step), warnings if late else []

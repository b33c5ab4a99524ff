"""Reads [noise]."""

import math
from collections.abc import Mapping

from crossdiff.case import schema
from crossdiff.case.case import Domain, NoiseTerm
from crossdiff.case.parameters import Formula, Parameters, as_text
from crossdiff.case.tables import check_coordinates, coordinate_count, species_name
from crossdiff.errors import InputError, located
from crossdiff.model.model import Model
from crossdiff.model.symbols import symbol


def read_noise(
    table: Mapping[str, schema.NoiseTable],
    model: Model,
    parameters: Parameters,
    domain: Domain | None,
    has_regions: bool,
) -> tuple[NoiseTerm, ...]:
    """In the order of the species. A term that its parameters switch off is left out."""
    found: dict[str, NoiseTerm] = {}
    zeros = {symbol(name): 0 for name, value in parameters.items() if not (value or has_regions)}
    for spelling, entry in table.items():
        with located(f"[noise] {spelling}"):
            if (name := species_name(spelling, model.species)) in found:
                raise InputError(f"{name!r} is given twice.")
            if name in model.constraints:
                raise InputError(
                    f"a constraint determines {name}, so it has no rate to which noise could add. "
                    "Put the noise on a species of [equations]."
                )
        with located(f"[noise] {spelling} amplitude"):
            amplitude = parameters.in_space(*model.species).expression(as_text(entry.amplitude))
            check_coordinates(amplitude, coordinate_count(domain))
        with located(f"[noise] {spelling} length"):
            length = _length(entry.length, parameters)
            if domain and domain.growth and 0 < length < math.inf:
                raise InputError(
                    "correlated noise is not supported with [domain] growth. Leave the length out "
                    'for white noise, or give "inf" for one Brownian motion.'
                )
        found[name] = NoiseTerm(name, amplitude, length if domain else math.inf)
    terms = (found[name] for name in model.species if name in found)
    return tuple(term for term in terms if term.amplitude.subs(zeros) != 0)


def _length(formula: Formula | None, parameters: Parameters) -> float:
    if formula is None:
        return 0.0
    if formula == math.inf or (str(formula).strip() == "inf" and "inf" not in parameters):
        return math.inf
    if (length := parameters.evaluate(formula)) <= 0:
        raise InputError(
            f"this must be positive, but is {length:g}. For white noise, leave it out."
        )
    return length

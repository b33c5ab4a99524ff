"""Bifurcations of the uniform states, in one parameter or two."""

import os
from collections.abc import Sequence

from crossdiff.analysis.bifurcations.curves import Family
from crossdiff.analysis.bifurcations.regions import Plane, map_plane
from crossdiff.analysis.bifurcations.scan import Scan, scan_curves, scan_orbits
from crossdiff.analysis.of_case import free_system
from crossdiff.api.for_masses import initial_means
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.ranges import parameter_range
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.discrete.modes.of_domain import domain_modes
from crossdiff.errors import InputError
from crossdiff.figures.by_command import scan_pictures
from crossdiff.results.documents import store_document


def scan(
    case: CaseLike,
    parameter: str,
    range: Sequence[float | str],
    out: str | os.PathLike[str] | None = None,
    *,
    second: tuple[str, Sequence[float | str]] | None = None,
    orbits: bool = True,
    plots: bool = True,
) -> Scan:
    """Follow every uniform equilibrium over `range`, and locate its bifurcations.

    `second`, a parameter and its range, adds the regions of stability in the plane of the two.
    With `out`, writes scan.json and the figures there.
    """
    case = load_case(case)
    name, low, high = parameter_range(case, parameter, range)
    warnings = list(case.warnings)
    with about(case):
        means, modes = formula_means(case, initial_means(case)), domain_modes(case, warnings)
        family = Family(free_system(case, {name: (low, high)}, means), name, low, high)
        points, branches = scan_curves(case, family, modes, warnings)
        plane = None if second is None else _plane(case, name, (low, high), second)
    of_orbits, families = scan_orbits(family, points, branches, warnings) if orbits else ((), ())
    points += of_orbits
    notes = tuple(dict.fromkeys(warnings + family.notes))
    result = Scan(
        case.title, name, (low, high), points, branches, families, plane, family.method, notes
    )
    return store_document(result, out, "scan.json", scan_pictures(result, plots))


def _plane(
    case: Case, name: str, ends: tuple[float, float], second: tuple[str, Sequence[float | str]]
) -> Plane:
    other, low, high = parameter_range(case, *second)
    if other == name:
        raise case.error(f"the second parameter must differ from {name}.")
    ranges = {name: ends, other: (low, high)}
    if case.model.inputs:
        raise InputError('[equations]: a scan in two parameters cannot take delays or sums over space.')
    return map_plane(free_system(case, ranges, initial_means(case)), ranges, case.equilibrium)

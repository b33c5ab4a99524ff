"""Bifurcations of the uniform states, in one parameter or two."""

import os
from collections.abc import Sequence

from crossdiff.analysis.bifurcations.curves import Family
from crossdiff.analysis.bifurcations.mode_regions import map_modes
from crossdiff.analysis.bifurcations.plane import Plane
from crossdiff.analysis.bifurcations.regions import map_plane
from crossdiff.analysis.bifurcations.scan import Scan, scan_curves, scan_orbits
from crossdiff.analysis.means import Means
from crossdiff.analysis.modes import DomainModes
from crossdiff.analysis.of_case import free_system
from crossdiff.api.for_masses import initial_means
from crossdiff.case.case import Case, about
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.case.ranges import parameter_range
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.discrete.modes.of_domain import domain_modes
from crossdiff.display import with_origin
from crossdiff.figures.of_studies import as_files, scan_figures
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
    warnings = [*case.warnings, *case.noise_left_out]
    with about(case):
        means, modes = formula_means(case, initial_means(case)), domain_modes(case, warnings)
        family = Family(free_system(case, {name: (low, high)}, means), name, low, high)
        points, branches = scan_curves(case, family, modes, warnings)
        plane = None if second is None else _plane(case, {name: (low, high)}, second, means, modes)
    of_orbits, families = scan_orbits(family, points, branches, warnings) if orbits else ((), ())
    points += of_orbits
    notes = tuple(dict.fromkeys(warnings + family.notes))
    result = Scan(
        case.title, name, (low, high), points, branches, families, plane, family.method, notes
    )
    pictures = as_files(scan_figures(result)) if plots else {}
    return with_origin(store_document(result, out, "scan.json", pictures), case=case)


def _plane(
    case: Case,
    first: dict[str, tuple[float, float]],
    second: tuple[str, Sequence[float | str]],
    means: Means,
    modes: DomainModes | None,
) -> Plane:
    other, low, high = parameter_range(case, *second)
    if other in first:
        raise case.error(f"the second parameter must differ from {other}.")
    system = free_system(case, ranges := first | {other: (low, high)}, means)
    if case.model.inputs:
        return map_modes(system, ranges, case.equilibrium, modes)
    return map_plane(system, ranges, case.equilibrium)

"""Bifurcations of the uniform states, in one parameter or two."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from crossdiff.analysis.bifurcations import CurveScan, EquilibriumBranch
from crossdiff.analysis.curves import Family
from crossdiff.analysis.modes import Spectrum, TooManyModes
from crossdiff.analysis.orbits import OrbitFamily, follow_orbits
from crossdiff.analysis.points import Bifurcation
from crossdiff.analysis.regions import Plane, map_plane
from crossdiff.analysis.uniform import UniformSystem, substituted
from crossdiff.case.case import Case
from crossdiff.case.loading import CaseLike, load_case
from crossdiff.launch import is_root
from crossdiff.studies.context import about, parameter_range, save_json
from crossdiff.studies.uniform_states import domain_spectrum, for_boundary_states, uniform_system

_MOST_MODES = 600


@dataclass(frozen=True)
class Scan:
    """`points` ascend in the parameter."""

    title: str
    parameter: str
    range: tuple[float, float]
    points: tuple[Bifurcation, ...]
    branches: tuple[EquilibriumBranch, ...]
    orbits: tuple[OrbitFamily, ...]
    plane: Plane | None
    method: str
    warnings: tuple[str, ...]
    files: tuple[Path, ...] = ()

    def of_kind(self, kind: str) -> tuple[Bifurcation, ...]:
        return tuple(point for point in self.points if point.kind == kind)


def free_system(case: Case, *names: str) -> UniformSystem:
    """The uniform system in which `names`, and the parameters defined through them, can vary."""
    uniform_system(case)
    used = case.parameters.sources(case.model.parameters)
    if unused := [name for name in names if name not in used]:
        raise case.error(f"the equations do not depend on {unused[0]}.")
    fixed = [
        name for name in case.model.parameters if name not in case.parameters.dependents(names)
    ]
    free = (*names, *fixed)
    return UniformSystem(
        substituted(case.model, case.parameters.in_terms_of(*free), *free), case.parameters
    )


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
    """Follow every non-negative equilibrium over `range`, and locate its bifurcations.

    `second`, a parameter and its range, adds the regions of stability in the plane of the two.
    With `out`, writes scan.json and the figures there.
    """
    case = load_case(case)
    name, low, high = parameter_range(case, parameter, range)
    warnings, plane = list(case.warnings), None
    with about(case):
        system = free_system(case, name)
        family = Family(system, name, low, high)
        points, branches = _scan_curves(case, family, domain_spectrum(case, warnings), warnings)
        if second is not None:
            other, *ends = parameter_range(case, *second)
            if other == name:
                raise case.error(f"the second parameter must differ from {name}.")
            ranges = {name: (low, high), other: (ends[0], ends[1])}
            plane = map_plane(free_system(case, name, other), ranges, case.equilibrium)
    families: list[OrbitFamily] = []
    for point in points if orbits else ():
        reached = [f.points[-1].value for f in families if "Hopf" in f.end]
        if (
            point.kind == "hopf"
            and point.l1
            and not any(abs(v - point.value) < 0.01 * (high - low) for v in reached)
        ):
            families.append(follow_orbits(system, name, point, low, high))
    warnings = list(dict.fromkeys(warnings + family.notes))
    result = Scan(
        case.title,
        name,
        (low, high),
        points,
        branches,
        tuple(families),
        plane,
        family.method,
        tuple(warnings),
    )
    return result if out is None else _saved(result, Path(out), plots)


def _scan_curves(
    case: Case, family: Family, whole: Spectrum | None, warnings: list[str]
) -> tuple[tuple[Bifurcation, ...], tuple[EquilibriumBranch, ...]]:
    domain = case.domain
    box = domain.size if domain and domain.is_box else None
    points: list[Bifurcation] = []
    branches = []
    for curve in family.curves():
        search = CurveScan(curve, box, planar=box is None or len(box) > 1)
        found, modes = [*search.uniform_points(), *search.onsets()], None
        if spectrum := whole if curve.present.all() else for_boundary_states(whole):
            reach = search.largest_critical_k2
            while modes is None:
                try:
                    modes = [mode for mode in spectrum(reach) if mode.k2 > 0][:_MOST_MODES]
                except TooManyModes:
                    reach /= 4
            if modes[-1].k2 < search.largest_critical_k2:
                warnings.append(
                    f"only the modes up to k² = {modes[-1].k2:.4g} were examined; higher ones cross too."
                )
            found += search.mode_points(modes)
        branches.append(search.branch(found, modes))
        points += [point for point in found if not any(_same(point, old) for old in points)]
        warnings += search.remarks()
    if not any(min(branch.states[len(branch.states) // 2].values()) > 0 for branch in branches):
        warnings.append("there is no positive equilibrium in this range.")
    return tuple(sorted(points, key=lambda point: point.value)), tuple(branches)


def _same(first: Bifurcation, second: Bifurcation) -> bool:
    """Both of two crossing curves find the point where they cross."""

    def place(point: Bifurcation) -> list[float]:
        return [point.value, *point.state.values()]

    alike = (first.kind, first.k2) == (second.kind, second.k2)
    return alike and np.allclose(place(first), place(second), rtol=1e-5, atol=1e-9)


def _saved(result: Scan, folder: Path, plots: bool) -> Scan:
    names = ["scan.json", *["scan.png"] * plots, *["regions.png"] * bool(plots and result.plane)]
    result = replace(result, files=tuple(folder / name for name in names))
    if is_root():
        save_json(folder / "scan.json", result)
    if is_root() and plots:
        from crossdiff.report.scan import plane_figure, scan_figure
        from crossdiff.report.style import save_figure

        diagram = scan_figure(
            result.title,
            result.parameter,
            result.range,
            result.branches,
            result.orbits,
            result.points,
        )
        save_figure(diagram, folder / "scan.png")
        if result.plane:
            save_figure(plane_figure(result.title, result.plane), folder / "regions.png")
    return result

"""Every bifurcation of the uniform states over a parameter's range."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crossdiff.analysis.bifurcations.curves import Family
from crossdiff.analysis.bifurcations.delay_detection import DelayScan
from crossdiff.analysis.bifurcations.detection import CurveScan, EquilibriumBranch
from crossdiff.analysis.bifurcations.plane import Plane
from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.bifurcations.wave_detection import WaveScan
from crossdiff.analysis.equilibria import wanted_equilibrium
from crossdiff.analysis.modes import DomainModes, TooManyModes
from crossdiff.analysis.orbits.families import OrbitFamily, OrbitScan
from crossdiff.analysis.orbits.kinetics import Kinetics
from crossdiff.analysis.orbits.members import Range
from crossdiff.case.case import Case
from crossdiff.display import Displayed

_MOST_MODES = 600


@dataclass(frozen=True)
class Scan(Displayed):
    """`points` has those of equilibria, ascending in the parameter, and then those of orbits."""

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


def scan_curves(
    case: Case, family: Family, of_domain: DomainModes | None, warnings: list[str]
) -> tuple[tuple[Bifurcation, ...], tuple[EquilibriumBranch, ...]]:
    domain = case.domain
    planar = case.model.axes > 1 and not (domain and domain.shape == "interval")
    points: list[Bifurcation] = []
    branches = []
    for curve in family.curves():
        along = family.linearize(curve.points)
        method = CurveScan if along.is_plain else DelayScan if along.has("delay") else WaveScan
        search = method(curve, along, of_domain, planar)
        found, modes = [*search.uniform_points(), *search.onsets()], None
        system = family.system(curve.values)
        if of_domain and (
            spectrum := of_domain.fitting(system, curve.states, along, curve.is_interior)
        ):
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
        if along.inputs:
            found = list(search.with_switches(found, branches[-1], modes))
        points += [point for point in found if not any(_same(point, old, family) for old in points)]
        warnings += search.remarks()
    if not any(branch.is_interior for branch in branches):
        wanted = wanted_equilibrium(len(case.signed), len(case.species))
        warnings.append(f"there is no {wanted} in this range.")
    return tuple(sorted(points, key=lambda point: point.value)), tuple(branches)


def _same(first: Bifurcation, second: Bifurcation, family: Family) -> bool:
    """Both of two crossing curves find the point where they cross."""
    if (first.kind, first.k2, first.mode) != (second.kind, second.k2, second.mode):
        return False
    one, other = (family.point(point.state, point.value) for point in (first, second))
    return bool((np.abs(one - other) <= 1e-5 * family.scales(one)).all())


def scan_orbits(
    family: Family,
    points: Sequence[Bifurcation],
    branches: Sequence[EquilibriumBranch],
    warnings: list[str],
) -> tuple[tuple[Bifurcation, ...], tuple[OrbitFamily, ...]]:
    if family.system(family.low).model.delays:
        if any(point.kind == "hopf" for point in points):
            warnings.append(
                "with delays, the uniform orbits are not followed beyond their Hopf points."
            )
        return (), ()
    along = Range(family.parameter, family.low, family.high)
    if (system := Kinetics(family.system(family.low))).size < 2:
        return (), ()
    search = OrbitScan(system, along, points)
    search.follow_all(branches)
    warnings += search.notes
    return tuple(sorted(search.points, key=lambda point: point.value)), tuple(search.families)

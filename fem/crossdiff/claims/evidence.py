"""Computes what claims are judged on, each thing once for a case and its variations."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossdiff.analysis.bifurcations.points import Bifurcation
from crossdiff.analysis.bifurcations.scan import Scan
from crossdiff.analysis.dispersion import rate_and_spread
from crossdiff.analysis.equilibria import Equilibria, pick_equilibrium, wanted_equilibrium
from crossdiff.analysis.inputs import Extent
from crossdiff.analysis.means import MeshMeans, formula_mean
from crossdiff.analysis.of_case import uniform_system
from crossdiff.analysis.orbits.floquet import Floquet, NoOrbit
from crossdiff.analysis.overview import Analysis
from crossdiff.analysis.stability import Equilibrium
from crossdiff.analysis.uniform import UniformSystem
from crossdiff.branches.diagram import Diagram
from crossdiff.case.case import Case
from crossdiff.case.claims import POINTS, Claim
from crossdiff.case.ranges import parameter_range
from crossdiff.errors import CrossdiffError
from crossdiff.results.reading import Result


class Absent(Exception):
    """What the claim speaks of does not exist, which refutes it."""


class Unclear(Exception):
    """The claim cannot be decided; the message says why."""


@dataclass(frozen=True)
class Quantities:
    """The names that a claim's `value` may use.

    Some may be zero but for round-off; `scales` has the sizes beside which they are then small.
    """

    values: Mapping[str, float | None]
    scales: Mapping[str, float]


def _key(case: Case, *more: Any) -> str:
    tables = {k: v for k, v in case.document.items() if k not in ("claims", "parameters")}
    return json.dumps([tables, dict(case.parameters), more], sort_keys=True, default=str)


@dataclass(frozen=True)
class Commands:
    """The public functions: a claim is judged on what a user would get from them.

    The last two take a folder after their other arguments, and work on this rank alone.
    """

    analyze: Callable[[Case], Analysis]
    floquet: Callable[[Case], Floquet]
    scan: Callable[..., Scan]
    simulate: Callable[[Case, Path], Result]
    follow_branches: Callable[..., Diagram]


class Evidence:
    """Runs go into numbered subfolders of `folder`. Each rank works alone."""

    def __init__(self, commands: Commands, folder: Path) -> None:
        self.commands, self.folder = commands, folder
        self._known: dict[str, Any] = {}

    def _once[T](self, key: str, work: Callable[[], T]) -> T:
        if key not in self._known:
            try:
                self._known[key] = work()
            except CrossdiffError as error:
                self._known[key] = error
        if isinstance(found := self._known[key], CrossdiffError):
            raise found
        return found

    def _in_folder(self, function: Callable[..., Any], case: Case, *arguments: Any) -> Any:
        def work() -> Any:
            folder = self.folder / str(len(self._known))
            found = function(case, *arguments, folder)
            if found.status == "interrupted":
                raise KeyboardInterrupt
            return found

        return self._once(_key(case, function.__name__, arguments), work)

    def run(self, case: Case) -> Result:
        if case.time is None or case.initial is None:
            raise Unclear("the case has no [initial] or no [time] table, so it cannot be simulated")
        result: Result = self._in_folder(self.commands.simulate, case)
        return result

    def analysis(self, case: Case) -> Analysis:
        return self._once(_key(case, "analyze"), lambda: self.commands.analyze(case))

    def equilibria(self, case: Case) -> tuple[Equilibrium, ...]:
        return self.analysis(case).equilibria

    def equilibrium(self, case: Case) -> Equilibrium:
        """The only positive one, or the one that [equilibrium] picks."""
        found = self.equilibria(case)
        interior = [e for e in found if e.is_interior]
        if not found or not (interior or case.equilibrium):
            raise Absent(
                f"there is no isolated {wanted_equilibrium(len(case.signed), len(case.species))}"
            )
        if len(interior) > 1 and sum(e.is_positive for e in found) != 1 and not case.equilibrium:
            kind = "" if case.signed else "positive "
            raise Unclear(f"there are {len(interior)} {kind}equilibria; pick one in [equilibrium]")
        states = tuple(np.array(list(e.state.values())) for e in found)
        among = Equilibria(
            states, "elimination", signed=tuple(map(case.species.index, case.signed))
        )
        chosen = pick_equilibrium(case.model, among, case.equilibrium)
        return next(e for e, state in zip(found, states, strict=True) if state is chosen)

    def orbit(self, case: Case) -> Floquet:
        try:
            return self._once(_key(case, "floquet"), lambda: self.commands.floquet(case))
        except NoOrbit:
            raise Absent("no periodic orbit is found") from None

    def point(self, case: Case, claim: Claim) -> Bifurcation:
        assert claim.parameter is not None
        name = claim.parameter
        found = self._once(
            _key(case, name, claim.range),
            lambda: self.commands.scan(case, name, claim.range, orbits=False),
        )
        points = [
            p
            for p in found.of_kind(claim.of)
            if claim.mode is None or claim.mode in (p.mode or "").split()
        ]
        points = (
            [p for p in points if min(p.state.values()) > 0]
            or [p for p in points if p.is_interior]
            or (points if not claim.of.startswith("mode") else [])
        )
        within = f"for {name} from {found.range[0]:g} to {found.range[1]:g}"
        if not points:
            raise Absent(f"there is no {claim.of} point {within}")
        if points[1:]:
            raise Unclear(f"there are {len(points)} {claim.of} points {within}; narrow the range")
        return points[0]

    def quantities(self, case: Case, claim: Claim) -> Quantities:
        """The case's own names hide the others."""
        own: dict[str, float | None] = dict(case.parameters)
        if claim.of == "equilibrium":
            found = self.equilibrium(case)
            scales = {k: size for k, size in _scales(case, found).items() if k not in own}
            return Quantities(_of_equilibrium(found) | own | dict(found.state), scales)
        if claim.of == "orbit":
            return Quantities(_of_orbit(self.orbit(case)) | own, {})
        if claim.of == "run":
            series = self.run(case).series
            return Quantities(
                {name: float(column[-1]) for name, column in series.items()} | own,
                {k: float(np.abs(column).max()) for k, column in series.items() if k not in own},
            )
        name, low, high = parameter_range(case, claim.parameter or "", claim.range)
        if claim.of in POINTS:
            point = self.point(case, claim)
            own = dict(case.parameters.changed({name: point.value}))
            natural = _for_sizes(case).natural.sizes.tolist()
            scales = {name: high - low} | dict(zip(case.species, natural, strict=False))
            return Quantities(_of_point(point) | own | dict(point.state), scales)
        places = dict.fromkeys({"start", "lowest", "highest"} - set(own), high - low)
        return Quantities(self._of_branch(case, claim) | own, places)

    def _of_branch(self, case: Case, claim: Claim) -> dict[str, float | None]:
        diagram = self._in_folder(self.commands.follow_branches, case, claim.parameter, claim.range)
        named = (
            b for b in diagram.branches if claim.mode is None or claim.mode in b.pattern.split()[1:]
        )
        if (branch := next(named, None)) is None:
            raise Absent(f"no branch of mode {claim.mode} is found")
        values = [point.value for point in branch.points]
        return {"start": values[0], "lowest": min(values), "highest": max(values)} | {
            f"{name}_{key}": pick(getattr(point, extreme)[name] for point in branch.points)
            for name in case.species
            for key, extreme, pick in (("min", "minimum", min), ("max", "maximum", max))
        }


def _of_equilibrium(found: Equilibrium) -> dict[str, float | None]:
    low, high = found.unstable_band or (None, None)
    band = next((band for band in found.bands if band.low == low), None)
    entries = {
        f"{letter}{i + 1}{j + 1}": float(value)
        for letter, matrix in (("J", found.jacobian), ("D", found.diffusion))
        for (i, j), value in np.ndenumerate(np.array(matrix))
    }
    return {
        "k2_low": low,
        "k2_high": high,
        "k2_fastest": band.fastest if band else None,
        "frequency": band.frequency if band else None,
        "speed": band.speed if band else None,
        "unstable_modes": found.unstable_modes,
        "growth_rate": found.max_growth_rate,
        "root_real": found.eigenvalues[0].real if found.eigenvalues else None,
        "root_imag": abs(found.eigenvalues[0].imag) if found.eigenvalues else None,
        **entries,
    }


def _for_sizes(case: Case) -> UniformSystem:
    """Only orders of magnitude are wanted, so a mesh file is not measured."""
    means = MeshMeans(partial(formula_mean, case), partial(Extent, case.model.axes))
    return uniform_system(case, means)


def _scales(case: Case, found: Equilibrium) -> dict[str, float]:
    if not found.eigenvalues:
        return {}
    system = _for_sizes(case)
    sizes = system.sizes(system.state_of(found.state))[: len(found.state)]
    rate, spread = rate_and_spread(found.linearization)
    return dict.fromkeys(("growth_rate", "root_real", "root_imag"), rate) | {
        f"{letter}{i + 1}{j + 1}": float(size * ratio)
        for letter, size in (("J", rate), ("D", spread * np.any(found.diffusion)))
        for (i, j), ratio in np.ndenumerate(sizes[:, None] / sizes)
    }


def _of_point(point: Bifurcation) -> dict[str, float | None]:
    names = {
        key: getattr(point, key)
        for key in (
            "frequency",
            "speed",
            "l1",
            "wavenumber",
            "k2",
            "curvature",
            "period_derivative",
        )
    }
    if point.c1 is not None and point.eigenvector:
        names |= {"c1_real": point.c1.real, "c1_imag": point.c1.imag}
        names |= {
            f"q_{name}": abs(q) for name, q in zip(point.state, point.eigenvector, strict=True)
        }
    return names | {f"{t.parameter}_threshold": t.value for t in point.thresholds or ()}


def _of_orbit(orbit: Floquet) -> dict[str, float | None]:
    extremes: Mapping[str, Mapping[str, float]] = {"min": orbit.minimum, "max": orbit.maximum}
    return (
        {"period": orbit.period, "period_derivative": orbit.period_derivative}
        | {
            f"{name}_{key}": value
            for key, state in extremes.items()
            for name, value in state.items()
        }
        | {f"multiplier_{number}": mode.multiplier for number, mode in enumerate(orbit.modes)}
        | {f"{t.parameter}_threshold": t.value for t in orbit.thresholds}
    )

"""From a case to its discrete system: the mesh that it needs, and the path that forms it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.analysis.equilibria import Equilibria, find_equilibria, pick_equilibrium
from crossdiff.arrays import Array
from crossdiff.case.case import Case, Domain
from crossdiff.case.loading import case_text
from crossdiff.case.tables import check_coordinates, check_unknowns
from crossdiff.discrete.initial.field import default_noise_length
from crossdiff.discrete.resolution import Waves, coarse_mesh_warning, settle_domain, shortest_waves
from crossdiff.discrete.space import PointSpace, Space
from crossdiff.discrete.system import System
from crossdiff.discrete.tuned.system import TunedSystem
from crossdiff.errors import InputError, located
from crossdiff.runtime.ranks import on_root

# With more species, the equilibria cost more than the advice on the mesh that they give is worth.
_MOST_SPECIES_ANALYSED = 6
# A mesh with a multiple of this many cells keeps the symmetries of the low modes, by dimension.
_SYMMETRIC_CELLS = {1: 12, 2: 2, 3: 2}


def takes_tuned_path(case: Case) -> bool:
    possible = case.model.potential is not None and not case.regions
    if case.solver.path == "tuned" and not possible and case.domain:
        raise InputError(
            "[solver] path: the tuned path needs transport of the form laplace(...), and no "
            "[region] tables."
        )
    return possible and case.solver.path != "general"


def discretize(case: Case, domain: Domain | None, comm: Any) -> System:
    """The system on `domain`, whose cells and degree are settled. An ODE needs one rank only."""
    if domain is None:
        return TunedSystem(case, PointSpace())
    if domain.cells and domain.degree:
        along = [float(cells) * domain.degree + 1 for cells in domain.cells]
        round_shape = {"disk": 0.75, "sphere": 3.6}.get(domain.shape)
        nodes = round_shape * along[0] ** 2 if round_shape else math.prod(along)
        check_unknowns(nodes, len(case.species))
    space = Space(domain, comm)
    check_unknowns(space.nodes, len(case.species))
    fluxes = (t.coefficient * t.potential for terms in case.model.transport for t in terms)
    conditions = (condition.expression for condition in case.boundary)
    initial = case.initial.expressions if case.initial else ()
    with located("[domain] mesh"):
        for expression in (*case.model.kinetics, *fluxes, *conditions, *initial):
            check_coordinates(expression, space.axes)
    if takes_tuned_path(case):
        return TunedSystem(case, space)
    from crossdiff.discrete.general import GeneralSystem

    return GeneralSystem(case, space)


@dataclass(frozen=True)
class Problem:
    case: Case
    domain: Domain | None
    system: System
    equilibrium: Array | None
    warnings: tuple[str, ...]

    def resolved_text(self) -> str:
        """The case with every default that depends on the analysis or the mesh written out."""
        settled: dict[str, Any] = {}
        if self.domain:
            settled = {"domain.cells": self.domain.cells, "domain.degree": self.domain.degree}
            if (initial := self.case.initial) and initial.noise_symbols:
                length = initial.noise_length or default_noise_length(self.system)
                settled["initial.noise_length"] = length
        return case_text(self.case, settled)


def uniform_equilibria(case: Case) -> Equilibria | None:
    """None if the kinetics vary in space or time."""
    own = {*case.model.state_symbols, *case.model.parameter_symbols}
    if any(f.free_symbols - own for f in case.model.kinetics):
        return None
    return find_equilibria(case.model, case.parameters)


def chosen_equilibrium(case: Case, equilibria: Equilibria | None, place: str) -> Array:
    with located(place):
        if equilibria is None:
            raise InputError(
                "the kinetics vary in space or time, so there is no uniform equilibrium."
            )
        return pick_equilibrium(case.model, equilibria, case.equilibrium)


def prepare(case: Case, comm: Any, waves: Waves | None = None, multiple: int = 1) -> Problem:
    """`waves` overrides the case's own shortest waves; default cells come in `multiple`s."""
    wanted = bool(case.initial and case.initial.uses_equilibrium)
    equilibria = (
        on_root(comm, lambda: uniform_equilibria(case))
        if wanted or (case.domain and not waves and len(case.species) <= _MOST_SPECIES_ANALYSED)
        else None
    )
    equilibrium = chosen_equilibrium(case, equilibria, "[initial]") if wanted else None
    waves = waves or shortest_waves(case, equilibria if case.domain else None)
    domain = settle_domain(case, waves, equilibrium, multiple)
    system = discretize(case, domain, comm)
    warnings = list(case.warnings)
    if domain is not None:
        space = system.space
        spacing = system.spacing
        if domain.is_box and domain.cells:
            spacing = max(np.divide(domain.size, domain.cells)) / space.degree
        warnings += [*space.named.warnings, *coarse_mesh_warning(waves, spacing, space.degree)]
    return Problem(case, domain, system, equilibrium, tuple(warnings))


def prepare_over_range(case: Case, comm: Any, name: str, low: float, high: float) -> Problem:
    """As `prepare`, with one mesh for all values of the parameter `name`."""
    assert case.domain is not None
    multiple = _SYMMETRIC_CELLS[len(case.domain.size)] if case.domain.is_box else 1
    return prepare(case, comm, on_root(comm, lambda: _waves_over(case, name, low, high)), multiple)


def _waves_over(case: Case, name: str, low: float, high: float) -> Waves:
    """The shortest waves at the case's value, and near both ends of the range."""
    found = []
    for value in (case.parameters[name], *(low + share * (high - low) for share in (0.02, 0.98))):
        try:
            changed = replace(
                case, parameters=case.parameters.changed({name: float(f"{value:.6g}")})
            )
            found.append(shortest_waves(changed, uniform_equilibria(changed)))
        except InputError:  # the model has no value there; a branch will say so if it gets there
            continue
    return Waves(
        max((w.unstable for w in found), default=0), max((w.front for w in found), default=0)
    )

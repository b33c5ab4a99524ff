"""From a case to its discrete system: the mesh that it needs, and the path that forms it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.analysis.equilibria import Equilibria, equilibria_of, pick_equilibrium
from crossdiff.analysis.of_case import kinetic_system
from crossdiff.arrays import Array
from crossdiff.case.case import Case, Domain
from crossdiff.case.fixed_form import as_solved
from crossdiff.case.growing import sampled_growth
from crossdiff.case.loading import case_text
from crossdiff.case.tables import check_coordinates, check_unknowns
from crossdiff.discrete.boundaries import place_conditions
from crossdiff.discrete.data.fields import times_to_look_at
from crossdiff.discrete.data.jumps import check_potentials, jump_places
from crossdiff.discrete.data.needs import (
    can_take_data_at_nodes,
    every_expression,
    has_jump_within_kinetics,
    missed_data,
)
from crossdiff.discrete.error.planning import Planner, joined, node_budget, wishes_of
from crossdiff.discrete.held_regions import empty_holds, sizes_to_find
from crossdiff.discrete.initial.field import default_noise_length
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.discrete.noise.copies import Copies, Points
from crossdiff.discrete.noise.resolving import noise_warnings, waves_with_noise
from crossdiff.discrete.resolution import (
    Waves,
    cell_for_wave,
    coarse_mesh_warning,
    largest_cells,
    remedy,
    settle_domain,
    shortest_waves,
)
from crossdiff.discrete.space import PointSpace, Space
from crossdiff.discrete.system import System
from crossdiff.discrete.tuned.system import TunedSystem
from crossdiff.discrete.well_posedness import check_terms
from crossdiff.errors import InputError, located
from crossdiff.mesh.mesh_data import Layout
from crossdiff.model.empty_land import on_empty_land
from crossdiff.model.given import Given
from crossdiff.model.symbols import TIME
from crossdiff.remembering import remembered
from crossdiff.runtime.ranks import on_root, together

# With more species, the equilibria cost more than the advice on the mesh that they give is worth.
_MOST_SPECIES_ANALYSED = 6
# A mesh with a multiple of this many cells keeps the symmetries of the low modes, by dimension.
_SYMMETRIC_CELLS = {1: 12, 2: 2, 3: 2}
_MOST_PASSES = 20
_first_space = remembered(Space)


def takes_tuned_path(case: Case, space: Space) -> bool:
    has_data = any(expression.has(Given) for expression in every_expression(case))
    possible = case.model.potential is not None and not case.regions and not has_data
    if possible and (
        case.model.inner or case.growth or any(c.kind == "gradient" for c in case.boundary)
    ):
        possible = not place_conditions(case, space).needs_normals
    if case.solver.path == "tuned" and not possible and case.domain:
        raise InputError(
            "[solver] path: the tuned path needs transport of the form laplace(...), and no "
            "[region] or [fields] tables."
        )
    if case.solver.path == "auto" and possible and case.model.depends_on_space:
        return not has_jump_within_kinetics(case)
    return possible and case.solver.path != "general"


def discretize(
    case: Case, domain: Domain | None, comm: Any, layout: Layout | None = None
) -> System:
    """The system on `domain`, whose cells and degree are settled. An ODE needs one rank only."""
    if domain is None:
        return system_on(case, PointSpace())
    if domain.cells and domain.degree:
        along = [float(cells) * domain.degree + 1 for cells in domain.cells]
        round_shape = {"disk": 0.75, "sphere": 3.6}.get(domain.shape)
        nodes = round_shape * along[0] ** 2 if round_shape else math.prod(along)
        check_unknowns(nodes, len(case.model.fields))
    space = Space(domain, comm, layout) if layout else _first_space(domain, comm)
    check_unknowns(space.nodes, len(case.model.fields))
    initial = case.initial.expressions if case.initial else ()
    initial += tuple(term.amplitude for term in case.noise)
    with located("[domain] mesh"):
        for expression in (*every_expression(case), *initial):
            check_coordinates(expression, space.axes)
    for data in case.fields.values():
        data.lay_over(space.bounds, space.dimension < space.axes)
    check_potentials(case, space)
    check_terms(system := system_on(case, space))
    for data in (data for data in case.fields.values() if not data.is_image):
        with together(comm):
            for t in times_to_look_at(case, TIME) if domain.growth else [0.0]:
                data.check_cover(system.stretched(t, space.points[:, : space.axes]))
    return system


def system_on(case: Case, space: Space) -> System:
    case = as_solved(case, space.dimension, space.axes)
    if isinstance(space, Points):
        return Copies(case, space)
    if not space.dimension or (
        takes_tuned_path(case, space) and can_take_data_at_nodes(case, space)
    ):
        return TunedSystem(case, space)
    if case.solver.path == "tuned":
        raise InputError(
            "[solver] path: the tuned path cannot take these data, which differ on two sides that "
            "[domain] periodic joins."
        )
    from crossdiff.discrete.general.system import GeneralSystem

    return GeneralSystem(case, space)


@dataclass(frozen=True)
class Problem:
    """`planner` is None if the mesh is kept. The system's model has values on empty land too."""

    case: Case
    domain: Domain | None
    system: System
    equilibrium: Array | None
    warnings: tuple[str, ...]
    noise_length: float
    planner: Planner | None = None

    @property
    def tolerance(self) -> float:
        """The error in space at which the mesh is changed, or found wanting."""
        return (
            self.planner.tolerance
            if self.planner
            else self.domain.error_limit
            if self.domain
            else 0
        )

    def on(self, layout: Layout) -> "Problem":
        system = discretize(self.system.case, self.domain, self.system.comm, layout)
        return replace(self, system=system)

    def with_densities(self, sizes: Sequence[float | None]) -> "Problem":
        """`sizes` holds the size of each species that is a density, and None for the others."""
        space = self.system.space
        case = as_solved(_on_empty_land(self.case, sizes), space.dimension, space.axes)
        if case.model == self.system.model:
            return self
        return replace(self, system=system_on(case, space))

    def resolved_text(self) -> str:
        """The case with every default that depends on the analysis or the mesh written out."""
        settled: dict[str, Any] = {}
        if self.domain:
            settled = {"domain.cells": self.domain.cells, "domain.degree": self.domain.degree}
            settled["domain.tolerance"] = self.domain.tolerance
            if (initial := self.case.initial) and initial.noise_symbols:
                settled["initial.noise_length"] = self.noise_length
        return case_text(self.case, settled)


def _on_empty_land(case: Case, sizes: Sequence[float | None]) -> Case:
    return replace(case, model=on_empty_land(case.model, sizes, case.parameters))


def uniform_equilibria(case: Case) -> Equilibria | None:
    """None if the kinetics vary in space or time."""
    own = {*case.model.state_symbols, *case.model.parameter_symbols}
    if any(f.free_symbols - own for f in case.model.kinetics):
        return None
    return equilibria_of(kinetic_system(case, formula_means(case)))


def chosen_equilibrium(case: Case, equilibria: Equilibria | None, place: str) -> Array:
    with located(place):
        if equilibria is None:
            raise InputError(
                "the kinetics vary in space or time, so there is no uniform equilibrium."
            )
        return pick_equilibrium(case.model, equilibria, case.equilibrium)


def prepare(
    case: Case, comm: Any, waves: Waves | None = None, multiple: int = 1, in_time: bool = False
) -> Problem:
    """`waves` overrides the case's own shortest waves; default cells come in `multiple`s."""
    if case.noise and not in_time:
        case = replace(case, noise=(), warnings=(*case.warnings, *case.noise_left_out))
    wanted, is_noisy = case.uses_equilibrium, bool(case.noise)
    equilibria = (
        on_root(comm, lambda: uniform_equilibria(case))
        if wanted or (case.domain and not waves and len(case.species) <= _MOST_SPECIES_ANALYSED)
        else None
    )
    equilibrium = chosen_equilibrium(case, equilibria, "[initial]") if wanted else None
    waves = waves or shortest_waves(case, equilibria if case.domain else None)
    waves = waves.for_a_run(case) if in_time and not is_noisy else replace(waves, saddles=())
    if case.domain and case.domain.growth and case.time:
        waves = _on_grown_domain(
            waves, sampled_growth(case.domain, case.parameters, case.time.end).max()
        )
    held = waves_with_noise(case, waves) if is_noisy and case.domain else waves
    domain = settle_domain(case, held, equilibrium, multiple)
    sizes = [None if field in case.model.inner else 0.0 for field in range(len(case.model.fields))]
    system = discretize(_on_empty_land(case, sizes), domain, comm)
    noise_length = (case.initial and case.initial.noise_length) or default_noise_length(system)
    problem = Problem(case, domain, system, equilibrium, case.warnings, noise_length)
    if domain is None:
        return problem
    space, spacing = system.space, system.spacing
    if domain.is_box and domain.cells:
        spacing = max(np.divide(domain.size, domain.cells)) / space.degree
    warnings = [*case.warnings, *space.named.warnings]
    if domain.adapts:
        budget = max(node_budget(domain, space.dimension, system.path == "tuned"), space.nodes)
        largest = largest_cells(case, domain, held)
        planner = Planner(
            domain,
            comm,
            largest,
            jump_places(system.case, domain, every_expression(system.case)),
            budget,
            waves.saddles,
            multiple=multiple,
        )
        problem = _fitted_to_waves(replace(problem, planner=planner), waves, spacing)
        spacing = spacing if problem.system is system else problem.system.spacing
    warnings += coarse_mesh_warning(waves, spacing, space.degree)
    problem = _with_held_regions(_fitted_to_data(replace(problem, warnings=tuple(warnings))))
    if (
        is_noisy
    ):  # another mesh would have another path, and no estimate of the error could guide it
        warnings = [*problem.warnings, *noise_warnings(problem.system)]
        return replace(problem, planner=None, warnings=tuple(warnings))
    return problem


def _with_held_regions(problem: Problem) -> Problem:
    """A region that falls between the nodes would hold nothing."""
    for count in itertools.count():
        system, planner = problem.system, problem.planner
        if not (empty := empty_holds(system.case, system.space)):
            return problem
        sizes = sizes_to_find(system.case, system.space, empty[0].boundary)
        if planner is None or sizes is None or count == _MOST_PASSES:
            break
        planner = replace(planner, lasting=joined(planner.lasting, wishes_of(system.space, sizes)))
        problem = replace(problem.on(planner.plan((), 1).layout), planner=planner)
    raise InputError(
        f"[region.{empty[0].boundary}] {empty[0].species}: no node of the mesh lies in this region. "
        "It may be outside the domain, or smaller than the cells."
    )


def _on_grown_domain(waves: Waves, factor: float) -> Waves:
    """The mesh stays as it is, so in its lengths the waves get shorter."""
    saddles = tuple((state, factor * k) for state, k in waves.saddles)
    return Waves(factor * waves.unstable, factor * waves.front, saddles, factor * waves.turing)


def _fitted_to_waves(problem: Problem, waves: Waves, spacing: float) -> Problem:
    """A mesh that the user gave with a tolerance may be too coarse for a pattern to start at all."""
    planner, space = problem.planner, problem.system.space
    if planner is None or not coarse_mesh_warning(waves, spacing, space.degree):
        return problem
    sizes = np.minimum(space.geometry.sizes, cell_for_wave(waves.unstable, space.degree))
    planner = replace(planner, lasting=wishes_of(space, sizes))
    return replace(problem.on(planner.plan((), 0).layout), planner=planner)


def _fitted_to_data(problem: Problem) -> Problem:
    """Puts vertices on the jumps of the data, and small cells where they are narrow."""
    if (planner := problem.planner) is not None:
        space = problem.system.space
        present = wishes_of(space, space.geometry.sizes) if any(map(len, planner.corners)) else ()
        if any(
            np.abs(line - x).min() > 1e-12 * np.abs(line).max()
            for line, places in zip(space.grid, planner.corners, strict=True)
            for x in places
        ):
            problem = problem.on(planner.plan(present, 0).layout)
    for count in itertools.count():
        if (missed := missed_data(problem.system)) is None:
            return problem
        if planner is None or count == _MOST_PASSES:
            break
        space = problem.system.space
        planner = replace(planner, lasting=joined(planner.lasting, wishes_of(space, missed.sizes)))
        if (plan := planner.plan(wishes_of(space, space.geometry.sizes * 1.3), 1)).is_limited:
            break
        problem = replace(problem.on(plan.layout), planner=planner)
    assert missed is not None
    warning = (
        f"{missed.place}: the mesh is too coarse for these data, and misses {min(missed.share, 1):.0%} "
        f"of their variation. {remedy(problem.domain)}"
    )
    return replace(problem, warnings=(*problem.warnings, warning))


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

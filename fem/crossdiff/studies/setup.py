"""From a case to a discrete system and its initial state, with the checks before solving."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossdiff.analysis.dispersion import is_ill_posed
from crossdiff.analysis.equilibria import Equilibria, find_equilibria, pick_equilibrium
from crossdiff.case.case import Case, Domain
from crossdiff.case.loading import case_text
from crossdiff.case.points import interpolator, read_points
from crossdiff.errors import InputError, located
from crossdiff.model.symbols import Array
from crossdiff.results.reading import frame_at, open_result
from crossdiff.space.discretize import discretize
from crossdiff.space.initial import InitialField, default_noise_length, describe_point
from crossdiff.space.runtime import MPI, on_root, together
from crossdiff.space.system import System
from crossdiff.studies.resolution import Waves, coarse_mesh_warning, settle_domain, shortest_waves

# Losing more than this share of the initial data's variation to the mesh is worth a warning.
_LOST_DETAIL = 0.2
# With more species, the equilibria cost more than the advice on the mesh that they give is worth.
_MOST_SPECIES_ANALYSED = 6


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


@dataclass(frozen=True)
class Start:
    """`densities` marks the species that start non-negative, and so should stay so."""

    values: Array
    densities: list[bool]
    warnings: tuple[str, ...] = ()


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


def initial_state(problem: Problem) -> Start:
    case, system, initial = problem.case, problem.system, problem.case.initial
    if initial is None:
        raise InputError("[initial]: this table is missing. Give each species' initial data.")
    with together(system.comm), located("[initial] from"):
        stored, copied = _stored_data(problem) if initial.source else (None, None)
    same_mesh = system.comm.allreduce(copied is not None, MPI.LAND)
    field = InitialField(system, initial, problem.equilibrium, stored)
    nodal = field.at_nodes(copied if same_mesh else None)
    exact = nodal[: system.space.owned]
    check_coefficients(system, 0.0, exact)
    densities = (system.largest(-exact) <= 0).tolist()
    warnings = []
    if same_mesh and initial.expressions == case.model.state_symbols:
        values = exact.copy()
    else:
        projection = field.projected(nodal)
        values = projection.values
        warnings = [
            f"the initial {name} has detail that the mesh cannot hold ({lost:.0%} of its "
            "variation); that part is left out. Raise [domain] cells if it matters."
            for name, lost in zip(case.species, projection.lost, strict=True)
            if lost > _LOST_DETAIL
        ]
    values = np.ascontiguousarray(values)
    values.ravel()[system.fixed] = fixed = system.fixed_values(0.0)
    if not system.comm.allreduce(bool(np.isfinite(fixed).all()), MPI.LAND):
        raise InputError("[boundary]: a boundary value is not finite at t = 0.")
    return Start(values, densities, tuple(warnings))


def _stored_data(problem: Problem) -> tuple[Callable[[Array], Array], Array | None]:
    """The stored data as a function of points, and at the nodes if they are on this mesh."""
    case, space, initial = problem.case, problem.system.space, problem.case.initial
    assert initial is not None and initial.source is not None
    symbols = case.model.state_symbols
    needed = [s.name for s in symbols if any(e.has(s) for e in initial.expressions)]
    if not needed:
        raise InputError("every species has its own expression, so these data are not used.")

    def placed(values: Array) -> Array:
        result = np.zeros((len(values), len(symbols)))
        result[:, [case.species.index(name) for name in needed]] = values
        return result

    if not initial.source.exists():
        raise InputError(f"there is no file or folder {initial.source}.")
    if initial.source.is_file() and initial.source.suffix not in (".pvd", ".json"):
        if not space.axes:
            raise InputError("a file of points needs a [domain].")
        points = read_points(initial.source, space.axes, needed)
        between = interpolator(*points, is_surface=space.dimension < space.axes)
        return lambda where: placed(between(where)), None
    result = open_result(initial.source)
    if absent := [name for name in needed if name not in result.species]:
        raise InputError(
            f"{result.folder} has no {absent[0]!r}; it has {', '.join(result.species)}."
        )
    frame, columns = (
        frame_at(result, initial.source_time),
        [result.species.index(n) for n in needed],
    )
    copied = frame.on_same_mesh(space.patch())
    return (
        lambda where: placed(frame.sample(where)[:, columns]),
        None if copied is None else placed(copied[:, columns]),
    )


def ill_posed_at(system: System, t: float, state: Array) -> str | None:
    """Where the diffusion matrix is not finite or has an eigenvalue of negative real part."""
    space = system.space
    if not space.dimension:
        return None
    function, worst = system.nodal_function([*system.model.diffusion]), np.zeros(space.owned)
    for nodes, parameters in system.regional_nodes():
        matrices = function(t, space.points[nodes], state[nodes], parameters)
        matrices = matrices.T.reshape(-1, system.width, system.width)
        finite = np.isfinite(matrices).all(axis=(1, 2))
        worst[nodes[~finite]] = np.inf
        if (bad := finite & is_ill_posed(np.nan_to_num(matrices))).any():
            worst[nodes[bad]] = -np.linalg.eigvals(matrices[bad]).real.min(axis=1)
    size, point = system.where_largest(worst)
    if size <= 0:
        return None
    fault = "is not finite" if np.isinf(size) else f"has an eigenvalue of real part {-size:.3g}"
    return f"the diffusion matrix {fault} at {describe_point(point)}"


def check_coefficients(system: System, t: float, state: Array) -> None:
    if fault := ill_posed_at(system, t, state):
        raise InputError(
            f"[equations]: the diffusion is ill-posed at the initial state: {fault}. No mesh "
            "can solve this; check the signs and the size of the cross-diffusion."
        )
    function = system.nodal_function(list(system.model.kinetics))
    faults = np.zeros(state.shape)
    for nodes, parameters in system.regional_nodes():
        faults[nodes] = ~np.isfinite(
            function(t, system.space.points[nodes], state[nodes], parameters).T
        )
    if (worst := system.largest(faults)).any():
        species = int(worst.argmax())
        point = system.where_largest(faults[:, species])[1]
        where = f", at {describe_point(point)}" if point.size else ""
        raise InputError(
            f"[equations] {system.case.species[species]}: the reaction is not finite at the "
            f"initial state{where}."
        )

"""The steady problem F(u) = 0: its start, what it holds fixed, and its residual."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdiff.arrays import Array
from crossdiff.branches.neutral.borders import Borders, negative_rates
from crossdiff.branches.neutral.masses import (
    Masses,
    Range,
    interpolated,
    laws_over,
    refuse_pointwise_laws,
)
from crossdiff.branches.neutral.motions import symmetries
from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.case.parameters import Parameters
from crossdiff.discrete.initial.first_mesh import resolved_start
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem, chosen_equilibrium, uniform_equilibria
from crossdiff.discrete.scales import species_scales
from crossdiff.discrete.system import System
from crossdiff.errors import InputError
from crossdiff.mesh.mesh_data import Layout
from crossdiff.model.conservation import conserved_combinations
from crossdiff.model.symbols import symbol
from crossdiff.runtime.ranks import on_root

_GUESS_LOOSENESS = 10


@dataclass(frozen=True, kw_only=True)
class SteadyProblem(Problem):
    borders: Borders

    def on(self, layout: Layout) -> "SteadyProblem":
        system = super().on(layout).system
        return replace(self, system=system, borders=self.borders.on(system))


def with_initial_data(case: Case, from_equilibrium: bool = False) -> Case:
    """Without initial data, a steady problem starts from the equilibrium.

    Where signs or conserved masses leave the equilibrium open, [equilibrium] or else the initial data pick it.
    """
    if case.initial and not from_equilibrium:
        return case
    periodic = case.domain.periodic if case.domain else None
    is_open = case.signed or len(conserved_combinations(case.model, case.parameters, periodic))
    if case.initial and is_open and not case.equilibrium:
        return case
    return load_case(case, {"initial": {name: f"{name}_eq" for name in case.species}})


def require_autonomous(case: Case, sought: str = "steady state") -> None:
    if case.domain and case.domain.growth:
        raise InputError(f"[domain] growth: a growing domain has no {sought}. Use `run`.")
    if case.depends_on_time:
        raise InputError(
            f"[equations]: the problem depends on t, so it has no {sought}. Use `run`."
        )


def steady_start(
    problem: Problem,
    start_on: Callable[[Problem], Start],
    varied: Range | None = None,
    at_rest: bool = True,
) -> tuple[SteadyProblem, Start]:
    """A guess needs only its rough shape. It gives the conserved masses their values."""
    if at_rest:
        refuse_pointwise_laws(problem.system)
    problem, start = resolved_start(problem, start_on, np.inf, _GUESS_LOOSENESS)
    system, parameters = problem.system, problem.case.parameters
    laws, own = laws_over(system, varied), system.integral(start.values) / system.measure
    masses, warnings = Masses(laws, lambda _: own), [*problem.warnings, *start.hints]
    if problem.case.history and laws(parameters)[:, system.inputs.delays.fields].any():
        warnings.append(
            "[history] is left out: the conserved mass counts what a delay has on its way, and is "
            "that of a past which equals the initial data."
        )
    if varied and len(laws(parameters)) and data_follow(problem.case, varied):
        curve, rough = interpolated(
            lambda value: means_at(problem, start_on, {varied.name: value}),
            varied,
            species_scales(system, start.values),
        )
        offset = own - curve(parameters[varied.name])

        def means(parameters: Parameters) -> Array:
            return np.asarray(curve(parameters[varied.name]) + offset)

        masses, warnings = Masses(laws, means), [*warnings, *rough]
    motions = symmetries(system, parameters.dependents([varied.name] if varied else []))
    members: dict[str, Any] = vars(problem) | {"warnings": tuple(warnings)}
    return SteadyProblem(**members, borders=Borders(system, masses, motions)), start


def data_follow(case: Case, varied: Range) -> bool:
    """Whether the initial data, or the equilibrium that the file names for them, depend on it."""
    assert case.initial is not None
    names = [symbol(name) for name in case.parameters.dependents([varied.name])]
    if any(e.has(*names) for e in case.initial.expressions):
        return True
    given = case.document.get("equilibrium", {}) if case.initial.uses_equilibrium else {}
    return any(case.parameters.expression(formula).has(*names) for formula in given.values())


def means_at(
    problem: Problem, start_on: Callable[[Problem], Start], values: dict[str, float]
) -> Array:
    """Of the fields that evolve, in the initial data at these values of parameters."""
    system, own = problem.system, problem.system.parameters
    try:
        if problem.equilibrium is not None:
            case = load_case(problem.case, values)
            equilibria = on_root(system.comm, lambda: uniform_equilibria(case))
            problem = replace(
                problem, equilibrium=chosen_equilibrium(case, equilibria, "[initial]")
            )
        system.set_parameters(own.changed(values))
        return np.asarray(system.integral(start_on(problem).values) / system.measure * system.mass)
    except InputError as error:
        place = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        raise InputError(
            f"{error} That is at {place}, where the initial data must give the mass."
        ) from None
    finally:
        system.set_parameters(own)


def residual_norm(system: System, state: Array) -> float:
    """The root mean square of du/dt that is left, and of the constraints."""
    count = len(system.case.species)
    rates = negative_rates(system, state).reshape(-1, system.width)[:, :count]
    squares, nodes = system.comm.allreduce(float(np.square(rates).sum())), system.space.nodes
    return float(np.sqrt(squares / (count * nodes)) * nodes / system.measure)

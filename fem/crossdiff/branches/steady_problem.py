"""The steady problem F(u) = 0: when it has isolated solutions, and its residual."""

from collections.abc import Callable

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.discrete.initial.first_mesh import resolved_start
from crossdiff.discrete.initial.state import Start
from crossdiff.discrete.problem import Problem
from crossdiff.discrete.system import System
from crossdiff.errors import InputError

_GUESS_LOOSENESS = 10


def with_initial_data(case: Case, from_equilibrium: bool = False) -> Case:
    """Without initial data, a steady problem starts from the equilibrium."""
    if case.initial and not from_equilibrium:
        return case
    return load_case(case, {"initial": {name: f"{name}_eq" for name in case.species}})


def steady_start(problem: Problem, start_on: Callable[[Problem], Start]) -> tuple[Problem, Start]:
    """A guess needs only its rough shape."""
    require_regular(problem.system)
    return resolved_start(problem, start_on, np.inf, _GUESS_LOOSENESS)


def require_regular(system: System) -> None:
    """Refuse, by name, what has no isolated steady states."""
    if system.case.depends_on_time:
        raise InputError(
            "[equations]: the problem depends on t, so it has no steady state. Use `run`."
        )
    if len(laws := system.conserved):
        terms = zip(laws[0] / laws[0][np.abs(laws[0]).argmax()], system.case.species, strict=True)
        mass = " + ".join(f"{c:.4g}*{name}".removeprefix("1*") for c, name in terms if c)
        raise InputError(
            f"[equations]: the total mass of {mass} is conserved, so the steady states form a "
            "family and the problem is singular. Use `run`, which keeps the mass."
        )


def negative_rates(system: System, state: Array) -> Array:
    """-F(u), flat."""
    u, out = system.vector(state), system.vector()
    system.residual(0.0, u, None, out)
    return np.array(out.array_r)


def residual_norm(system: System, state: Array) -> float:
    """The root mean square of du/dt that is left."""
    squares = system.comm.allreduce(float(np.square(negative_rates(system, state)).sum()))
    return float(np.sqrt(squares / system.unknowns) * system.space.nodes / system.measure)

"""The steady problem F(u) = 0: when it has isolated solutions, and its residual."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.case.loading import load_case
from crossdiff.discrete.system import System
from crossdiff.errors import InputError


def with_initial_data(case: Case, from_equilibrium: bool = False) -> Case:
    """Without initial data, a steady problem starts from the equilibrium."""
    if case.initial and not from_equilibrium:
        return case
    return load_case(case, {"initial": {name: f"{name}_eq" for name in case.species}})


def require_regular(system: System) -> None:
    """Refuse, by name, what has no isolated steady states."""
    if system.case.depends_on_time:
        raise InputError(
            "[equations]: the problem depends on t, so it has no steady state. Use `run`."
        )
    if len(laws := system.conserved):
        terms = zip(laws[0] / laws[0][np.abs(laws[0]).argmax()], system.case.species, strict=True)
        mass = " + ".join(
            f"{c:.4g}*{name}".removeprefix("1*") for c, name in terms if abs(c) > 1e-9
        )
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

"""Words the end of a run that cannot go on."""

import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.consistency import consistent
from crossdiff.discrete.space import describe_point
from crossdiff.discrete.system import System
from crossdiff.errors import InputError, SolverError

# A species that has grown by this factor is taken to blow up.
_BLOWN = 1e3


def failure(
    system: System,
    t: float,
    step: float,
    state: Array,
    start_size: Array,
    trouble: Array,
    tolerance: float,
) -> SolverError:
    """`trouble` is largest at the node and species to blame, unless the solution blows up."""
    size, domain = system.largest(np.abs(state)), system.case.domain
    named = len(system.case.species)
    if blown := (size / start_size)[:named].max() > _BLOWN:
        trouble = np.abs(state) / start_size
    species = int(system.largest(trouble)[:named].argmax())
    point = system.stretched(t, system.where_largest(trouble[:, species])[1])
    # No more digits of the time are known than those of the solution.
    digits = max(2, int(-np.log10(max(tolerance, domain.error_limit if domain else 0)) + 1e-9))
    name, when = system.model.fields[species], f"t = {t:.{digits}g}"
    where = f" at {describe_point(point)}" if point.size else ""
    if blown:
        return SolverError(f"blow-up at {when}: |{name}| has reached {size[species]:.0e}{where}.")
    return SolverError(
        f"the step size collapsed to {step:.2g} at {when}; {name} changes fastest{where}. The "
        "solution may blow up there, or the equations may be singular or ill-posed."
    )


def consistent_in_a_run(system: System, t: float, state: Array) -> Array:
    """By now the input has been accepted, and there are frames to keep."""
    try:
        return consistent(system, t, state)
    except InputError as error:
        raise SolverError(str(error)) from None

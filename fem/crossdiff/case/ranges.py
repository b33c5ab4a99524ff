"""The range over which `scan` or `continue` varies a parameter."""

from collections.abc import Sequence

from crossdiff.case.case import Case
from crossdiff.errors import InputError


def parameter_range(
    case: Case, spelling: str, ends: Sequence[float | str]
) -> tuple[str, float, float]:
    """The parameter that is meant, and its range in ascending order."""
    try:
        name = case.parameters.name(spelling)
        values = sorted(
            case.parameters.evaluate(e if isinstance(e, str) else float(e)) for e in ends
        )
    except InputError as error:
        raise case.error(str(error)) from None
    if len(values) != 2 or values[0] == values[1]:
        raise case.error(f"the range of {name} needs two different numbers.")
    if case.domain and name in case.domain.parameters:
        raise case.error(
            f"{name} sets the size of the domain, which cannot vary here. Fix the size, and "
            f"divide the diffusion by {name}^2 instead."
        )
    for region in case.shapes:
        changed = case.parameters.dependents(case.regions[region]) - {*case.regions[region]}
        if name in changed:
            raise case.error(
                f"{name} follows a parameter that [region.{region}] changes, so it cannot vary by "
                "itself. Give it a number, and a value in the region."
            )
    return name, values[0], values[1]

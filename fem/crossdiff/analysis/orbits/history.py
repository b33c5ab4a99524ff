"""The uniform past from which a case's orbit is sought first."""

from collections.abc import Callable

from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.model.given import Given
from crossdiff.model.symbols import SPACE, TIME, numeric, symbol

type History = Callable[[float], Array]
"""The species that evolve, at a time up to 0."""


def initial_history(case: Case) -> History | None:
    """[initial] and [history] at the origin, if they are formulas that need no equilibrium."""
    initial = case.initial
    if initial is None or initial.source or case.uses_equilibrium:
        return None
    now = initial.expressions[: case.model.evolving]
    before = [
        case.history.get(name, e.subs(TIME, 0)) for name, e in zip(case.species, now, strict=False)
    ]
    if any(e.has(Given) for e in (*initial.expressions, *before)):
        return None
    known = {symbol(name): value for name, value in case.parameters.items()}
    known |= dict.fromkeys((*SPACE, *initial.noise_symbols), 0.0)
    present, past = (numeric(each, [TIME, *known]) for each in (now, before))
    return lambda time: (past if time < 0 else present)(time, *known.values())

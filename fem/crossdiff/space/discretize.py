"""Chooses the path and builds the discrete system of a case."""

import math
from typing import Any

from crossdiff.case.case import Case, Domain
from crossdiff.case.tables import check_coordinates, check_unknowns
from crossdiff.errors import InputError, located
from crossdiff.space.space import PointSpace, Space
from crossdiff.space.system import System
from crossdiff.space.tuned import TunedSystem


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
    from crossdiff.space.general import GeneralSystem  # which loads more of DOLFINx

    return GeneralSystem(case, space)

"""The means of a case's initial data, at which the analysis holds its conserved masses."""

from functools import cache

import sympy

from crossdiff.analysis.means import Means, Profile, rounded
from crossdiff.arrays import Array
from crossdiff.case.case import Case
from crossdiff.discrete.modes.mesh_means import formula_means
from crossdiff.model.given import Given
from crossdiff.model.symbols import symbol


def initial_means(case: Case) -> Means:
    """Data from files are put on the mesh, as for a run. Only that starts MPI."""
    by_formula = formula_means(case)

    @cache
    def on_mesh() -> Array:
        from crossdiff.discrete.problem import prepare
        from crossdiff.results.starting_data import on_stored_mesh, starting_state
        from crossdiff.runtime.ranks import THIS_RANK

        problem = on_stored_mesh(prepare(case, THIS_RANK))
        return problem.system.integral(starting_state(problem).values) / problem.system.measure

    def mean(species: int) -> sympy.Expr | None:
        if case.initial is None:
            return None
        formula = case.initial.expressions[species]
        has_data = formula.has(Given, *case.model.state_symbols)
        if not has_data or formula.has(*case.initial.equilibrium_symbols):
            return by_formula(species)
        used = (s for s in map(symbol, case.parameters) if formula.has(s))
        return Profile(rounded(value := on_mesh()[species], abs(value)), *used)

    return mean

"""The means of the initial formulas, also where the domain is a mesh file."""

from dataclasses import replace
from functools import cache, partial

from crossdiff.analysis.means import Means, formula_mean
from crossdiff.arrays import Array
from crossdiff.case.case import Case


def formula_means(case: Case) -> Means:
    """The mesh is read only if a conserved species' formula varies in space."""

    @cache
    def on_mesh() -> tuple[list[Array], Array]:
        import ufl

        from crossdiff.discrete.matrices import node_weights
        from crossdiff.discrete.space import Space
        from crossdiff.runtime.libraries import MPI

        assert case.domain is not None
        space = Space(replace(case.domain, degree=case.domain.degree or 3), MPI.COMM_SELF)
        weights = node_weights(space, ufl.dx(metadata=space.quadrature(lumped=False)))
        return list(space.points[: space.owned].T), weights

    return partial(formula_mean, case, rule=lambda _: on_mesh())

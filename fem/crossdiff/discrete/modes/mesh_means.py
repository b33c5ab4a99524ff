"""The means of the initial formulas, also where the domain is a mesh file."""

from dataclasses import replace
from functools import cache, partial

from crossdiff.analysis.inputs import Extent
from crossdiff.analysis.means import Means, MeshMeans, formula_mean
from crossdiff.arrays import Array
from crossdiff.case.case import Case


def formula_means(case: Case, means: Means | None = None) -> MeshMeans:
    """The mesh is read only for a sum over space, or a conserved species that varies in space.

    Other `means` may take the place of the formulas'.
    """

    @cache
    def on_mesh() -> tuple[list[Array], Array, int]:
        import ufl

        from crossdiff.discrete.matrices import node_weights
        from crossdiff.discrete.space import Space
        from crossdiff.runtime.libraries import MPI

        assert case.domain is not None
        space = Space(replace(case.domain, degree=case.domain.degree or 3), MPI.COMM_SELF)
        weights = node_weights(space, ufl.dx(metadata=space.quadrature(lumped=False)))
        return list(space.points[: space.owned].T), weights, space.dimension

    return MeshMeans(
        means or partial(formula_mean, case, rule=lambda _: on_mesh()[:2]),
        lambda: Extent(on_mesh()[2], float(on_mesh()[1].sum())),
    )

"""How well the mesh resolves a solution, judged from the solution's highest polynomial degree."""

import basix
import numpy as np

from crossdiff.arrays import Array
from crossdiff.discrete.space import Space
from crossdiff.mesh.reference_cells import basis, lagrange


def highest_degree_part(space: Space, values: Array) -> Array:
    """(cells, species): the root mean square of what one degree less would lose in each cell."""
    points, weights = basix.make_quadrature(basix.CellType[space.cell], 2 * space.degree)
    roots = np.sqrt(weights / weights.sum())[:, None]
    own = roots * basis(lagrange(space.cell, space.degree), points)[0]
    lower = roots * (
        basis(lagrange(space.cell, space.degree - 1), points)[0] if space.degree > 1 else 1
    )
    orthonormal = np.linalg.qr(lower)[0]
    top = own - orthonormal @ (orthonormal.T @ own)
    sizes = [np.linalg.norm(column[space.cell_nodes] @ top.T, axis=1) for column in values.T]
    return np.column_stack(sizes)

"""Interpolation from ever coarser levels: lower degrees on the same mesh, and then aggregates."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crossdiff.discrete.matrices import scalar_matrices
from crossdiff.discrete.space import Space
from crossdiff.discrete.system import System
from crossdiff.linear.direct_inverse import MOST_ENTRIES, factor_entries
from crossdiff.linear.inverse import configure
from crossdiff.mesh.reference_cells import basis, lagrange
from crossdiff.runtime.libraries import PETSc

# Only the coarsest level can solve for the waves that grow, so it is as fine as this allows.
_COARSEST_ENTRIES = MOST_ENTRIES / 2
_AGGREGATES = {"pc_type": "gamg", "pc_gamg_aggressive_coarsening": 0, "pc_gamg_threshold": 0.02}


def interpolations(system: System) -> list[Any]:
    """For all fields, with that to the system's own nodes first. It leaves prescribed values alone."""
    found = []
    for scalar in _scalar_interpolations(system.space):
        found.append(_for_fields(scalar, system.width))
        if factor_entries(system.space, system.width, scalar.size[1]) <= _COARSEST_ENTRIES:
            break
    if found:
        free = system.vector(np.ones(system.space.owned * system.width))
        free.array[system.fixed] = 0
        found[0].diagonalScale(free)
    return found


def lower_degrees(space: Space) -> Iterator[tuple[Any, Space]]:
    """Down to degree 1: each interpolation of a scalar, and the space that it starts from."""
    while space.degree > 1:
        domain = replace(space.domain, degree=(space.degree + 1) // 2)
        coarse = Space(domain, space.comm, space.layout, space.named)
        yield _from_degree(coarse, space), coarse
        space = coarse


def _scalar_interpolations(space: Space) -> Iterator[Any]:
    for interpolation, coarse in lower_degrees(space):
        yield interpolation
        space = coarse
    aggregates = PETSc.PC().create(space.comm)
    aggregates.setOperators(scalar_matrices(space)[0])
    configure(aggregates, _AGGREGATES)
    for level in range(aggregates.getMGLevels() - 1, 0, -1):
        yield aggregates.getMGInterpolation(level)


def _from_degree(coarse: Space, fine: Space) -> Any:
    weights = basis(lagrange(fine.cell, coarse.degree), lagrange(fine.cell, fine.degree).points)[0]
    places = np.zeros(len(fine.points), int)
    places[fine.cell_nodes.ravel()] = np.arange(fine.cell_nodes.size)
    cells, corners = np.divmod(places[: fine.owned], len(weights))
    names = np.append(coarse.first + np.arange(coarse.owned), coarse.ghosts)
    values, kept = weights[corners], (np.abs(weights) > 1e-12)[corners]
    starts, columns = np.append(0, np.cumsum(kept.sum(axis=1))), names[coarse.cell_nodes[cells]]
    sizes = (fine.owned, fine.nodes), (coarse.owned, coarse.nodes)
    pattern = (part.astype(PETSc.IntType) for part in (starts, columns[kept]))
    return PETSc.Mat().createAIJ(sizes, csr=(*pattern, values[kept]), comm=fine.comm)


def _for_fields(scalar: Any, width: int) -> Any:
    from scipy import sparse

    own = sparse.csr_array(scalar.getValuesCSR()[::-1], (scalar.local_size[0], scalar.size[1]))
    whole = sparse.kron(own, sparse.eye_array(width), "csr")
    sizes = [(width * local, width * total) for local, total in scalar.sizes]
    pattern = (part.astype(PETSc.IntType) for part in (whole.indptr, whole.indices))
    return PETSc.Mat().createAIJ(sizes, width, csr=(*pattern, whole.data), comm=scalar.comm)

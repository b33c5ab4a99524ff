"""The stiffness and mass matrices, assembled once by DOLFINx and kept as one sparse pattern."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from crossdiff.arrays import Array, Indices
from crossdiff.discrete.space import PointSpace, Space
from crossdiff.remembering import remembered
from crossdiff.runtime.compiling import compile_form
from crossdiff.runtime.libraries import PETSc, dolfinx

# Gauss-Lobatto quadrature makes most entries of a cell's matrix vanish, up to this round-off.
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Operators:
    """The owned rows of K and M. `columns` count the owned nodes first, then the `ghosts`.

    A lumped `mass` holds one number a row; otherwise it has the pattern of `stiffness`.
    """

    starts: Indices
    columns: Indices
    ghosts: Indices
    stiffness: Array
    mass: Array
    weights: Array
    first: int

    def global_columns(self) -> Indices:
        owned = np.arange(self.first, self.first + len(self.starts) - 1)
        return np.concatenate([owned, self.ghosts]).astype(PETSc.IntType)[self.columns]

    def positions(self, rows: Indices, global_columns: Indices) -> Indices:
        """Where given entries of the pattern lie in `columns`."""
        stride = np.int64(1) << 32
        every = _rows_of(self.starts) * stride + self.global_columns()
        order = every.argsort()
        return order[np.searchsorted(every, rows * stride + global_columns, sorter=order)]


def _rows_of(starts: Indices) -> Indices:
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))


def _assemble(form: Any, space: Space) -> tuple[Indices, Indices, Array]:
    """The owned rows, with global columns in no particular order."""
    matrix = dolfinx.fem.assemble_matrix(compile_form(form, space.comm))
    matrix.scatter_reverse()
    starts, numbering = matrix.indptr[: space.owned + 1], matrix.index_map(1)
    names = np.concatenate([np.arange(*numbering.local_range), numbering.ghosts])
    columns = names.astype(PETSc.IntType)[matrix.indices[: starts[-1]]]
    return starts, columns, matrix.data[: starts[-1]]


def _row_sums(starts: Indices, values: Array) -> Array:
    return np.add.reduceat(values, starts[:-1]) if len(values) else np.zeros(len(starts) - 1)


@contextmanager
def _moved_to_zero(space: Space) -> Iterator[None]:
    """Far from zero, round-off in a box's cell maps would fill the entries that vanish."""
    places = space.mesh.geometry.x
    kept = places.copy()
    places -= space.domain.origin
    try:
        yield
    finally:
        places[:] = kept


@remembered
def assemble_operators(space: Space) -> Operators:
    """K = ∫ ∇φ_i·∇φ_j and M = ∫ φ_i φ_j."""
    if isinstance(space, PointSpace):
        one = np.ones(1)
        return Operators(np.arange(2), np.zeros(1, np.int32), space.ghosts, 0 * one, one, one, 0)
    trial, test = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
    dx = ufl.dx(metadata=space.quadrature(space.is_tensor))
    with _moved_to_zero(space):
        starts, columns, stiffness = _assemble(
            ufl.inner(ufl.grad(trial), ufl.grad(test)) * dx, space
        )
    if space.is_tensor:
        mass = weights = node_weights(space, dx)
        sizes = np.abs(stiffness)
        kept = sizes > np.repeat(_ROUND_OFF * _row_sums(starts, sizes), np.diff(starts))
        starts = np.concatenate([[0], np.cumsum(_row_sums(starts, kept.astype(np.int32)))])
        columns, stiffness = columns[kept], stiffness[kept]
    else:
        mass = _assemble(trial * test * dx, space)[2]
        weights = _row_sums(starts, mass)

    local = columns - space.first
    foreign = (local < 0) | (local >= space.owned)
    ghosts, places = np.unique(columns[foreign], return_inverse=True)
    local[foreign] = space.owned + places
    return Operators(
        starts.astype(np.int64),
        local.astype(np.int32),
        ghosts,
        stiffness,
        mass,
        weights,
        space.first,
    )


def scalar_matrices(space: Space) -> tuple[Any, Any]:
    """K and M as PETSc matrices."""
    operators, sizes = assemble_operators(space), ((space.owned, space.nodes),) * 2
    pattern = diagonal = operators.starts.astype(PETSc.IntType), operators.global_columns()
    if space.is_tensor:
        rows = np.arange(space.owned + 1, dtype=PETSc.IntType)
        diagonal = rows, rows[:-1] + space.first
    stiffness, mass = (
        PETSc.Mat().createAIJ(sizes, csr=(*places, values), comm=space.comm)
        for places, values in ((pattern, operators.stiffness), (diagonal, operators.mass))
    )
    return stiffness, mass


def consistent_mass(space: Space) -> Any:
    """M as the general path has it, as a PETSc matrix."""
    trial, test = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
    return _consistent(trial * test, space)


def consistent_matrices(space: Space) -> tuple[Any, Any]:
    """K and M as the general path has them."""
    trial, test = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
    return _consistent(ufl.inner(ufl.grad(trial), ufl.grad(test)), space), consistent_mass(space)


def _consistent(integrand: Any, space: Space) -> Any:
    starts, columns, values = _assemble(integrand * ufl.dx(metadata=space.quadrature(False)), space)
    pattern = starts.astype(PETSc.IntType), columns, values
    return PETSc.Mat().createAIJ(((space.owned, space.nodes),) * 2, csr=pattern, comm=space.comm)


def node_weights(space: Space, dx: Any) -> Array:
    """∫ φ_i for the owned nodes."""
    form = compile_form(ufl.TestFunction(space.scalars) * dx, space.comm)
    vector = dolfinx.fem.assemble_vector(form)
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return np.array(vector.array[: space.owned])


def boundary_mass(space: Space, facets: Indices) -> tuple[Indices, Indices, Array]:
    """Rows, global columns and values of ∫ φ_i φ_j over `facets`."""
    trial, test = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
    form = trial * test * space.boundary_measure(facets, space.is_tensor)
    starts, columns, values = _assemble(form, space)
    rows = _rows_of(starts)
    kept = np.abs(values) > _ROUND_OFF * np.abs(values).max(initial=0)
    if space.is_tensor:
        kept &= columns == rows + space.first
    return rows[kept], columns[kept], values[kept]

"""The matrices of the derivatives along translations and rotations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl

from crossdiff.arrays import Array
from crossdiff.discrete.space import Space
from crossdiff.runtime.compiling import compile_form
from crossdiff.runtime.libraries import dolfinx, petsc_assembly


def motion_matrices(
    space: Space, motions: Iterable[tuple[Array, Array]], lumped: bool
) -> list[Any]:
    """∫ φ_i v·∇φ_j, where each (shift, spin) gives v = shift + spin (x - origin)."""
    axes, matrices = space.axes, []
    shift, spin = (dolfinx.fem.Constant(space.mesh, np.zeros((axes,) * n)) for n in (1, 2))
    velocity = shift + spin * ufl.SpatialCoordinate(space.mesh)
    trial, test = ufl.TrialFunction(space.scalars), ufl.TestFunction(space.scalars)
    dx = ufl.dx(metadata=space.quadrature(lumped))
    form = compile_form(ufl.dot(velocity, ufl.grad(trial)) * test * dx, space.comm)
    for own_shift, own_spin in motions:
        shift.value = (own_shift - own_spin @ space.domain.origin)[:axes]
        spin.value = own_spin[:axes, :axes]
        matrices.append(petsc_assembly.assemble_matrix(form))
        matrices[-1].assemble()
    return matrices

"""Small matrices, whole on every rank, for the complex arithmetic that this PETSc lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdiff.arrays import Array
from crossdiff.discrete.system import System


def whole_matrix(matrix: Any) -> Any:
    from scipy import sparse

    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    own = sparse.csr_array(matrix.getValuesCSR()[::-1], shape)
    return sparse.vstack(matrix.comm.tompi4py().allgather(own), format="csr")


def whole_array(system: System, own: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate(system.comm.allgather(own))


def mass_matrix(system: System, state: Array, work: Any) -> Any:
    """As the Jacobian under a shift so large that nothing else is left of it."""
    shift = 2.0**300
    system.jacobian(0.0, system.vector(state), shift, work)
    mass = whole_matrix(work)
    mass.data = np.where(np.abs(mass.data) > shift**0.5, mass.data / shift, 0)
    mass.eliminate_zeros()
    return mass

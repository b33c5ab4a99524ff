"""What crossdiff needs of its libraries, and their Python interfaces do not offer.

Nothing else may rely on a private name or a bare number of theirs. Each entry has a test in
tests/runtime/test_internals.py, which says what to mend if a new version changes it.
"""

from typing import Any

import numpy as np

from crossdiff.arrays import Indices
from crossdiff.runtime.libraries import dolfinx

# Values of PETSc's C enums, for which petsc4py has no names.
MATOP_MULT = 3
PETSC_ERR_FP = 72


def partitioner_result(owners: Indices) -> Any:
    """Each cell's rank, as DOLFINx wants it from a partitioner: it takes only the C++ object."""
    return dolfinx.graph.adjacencylist(owners.astype(np.int32))._cpp_object

"""The versions of the software that computes a result."""

import platform

import numpy as np
import sympy

from crossdiff import __version__
from crossdiff.runtime.libraries import MPI, PETSc, dolfinx


def versions() -> dict[str, str]:
    return {
        "crossdiff": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split())[:40],
        "numpy": np.__version__,
        "sympy": sympy.__version__,
    }

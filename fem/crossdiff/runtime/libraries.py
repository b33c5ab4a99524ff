"""Starts MPI, PETSc and DOLFINx in the order that they need.

Every other module takes `MPI`, `PETSc`, `SLEPc`, `dolfinx` and its `petsc_assembly` from here.
"""

import contextlib
import os
import sys
from importlib import import_module
from typing import Any

from crossdiff.errors import InputError
from crossdiff.runtime.launcher import is_alone, launched_ranks


def _cannot_load(error: Exception) -> InputError:
    return InputError(
        f"DOLFINx, PETSc or MPI cannot be loaded ({error}). `crossdiff doctor` says how to mend it."
    )


# UCX probes every network device at start-up and fails on some. One machine needs none of them.
if is_alone() or os.environ.get("MPI_LOCALNRANKS") == str(launched_ranks()):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
# With more ranks than cores, a waiting rank must give way to the one that it waits for.
if int(os.environ.get("MPI_LOCALNRANKS", "1")) > (os.cpu_count() or 1):
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "200")
try:
    with contextlib.suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401
    # isort: off
    from mpi4py import MPI
    from petsc4py import PETSc
    import dolfinx
    # isort: on
except (ImportError, RuntimeError) as error:
    raise _cannot_load(error) from None

__all__ = ["MPI", "PETSc", "dolfinx"]
# A run on the tuned path needs neither of these, so they load on first use.
_LATER = {"SLEPc": "slepc4py.SLEPc", "petsc_assembly": "dolfinx.fem.petsc"}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(name)
    try:
        return import_module(_LATER[name])
    except (ImportError, RuntimeError) as error:
        raise _cannot_load(error) from None


PETSc.Sys.popSignalHandler()  # it prints a crash report for a closed pipe, and for SIGTERM

if launched_ranks() > 1 and MPI.COMM_WORLD.size == 1:
    raise InputError(
        f"this mpirun belongs to another MPI and has started {launched_ranks()} separate copies. "
        f"Use the mpirun of this environment ({os.path.dirname(sys.executable)})."
    )


from crossdiff.runtime.failures import end_all_ranks_if_uncaught  # noqa: E402

if MPI.COMM_WORLD.size > 1:
    # Shutting SLEPc down is collective, so a rank that alone had loaded it would wait for ever.
    __getattr__("SLEPc")
    end_all_ranks_if_uncaught()
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import threadpoolctl

        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for a BLAS that is loaded later
        threadpoolctl.threadpool_limits(int(os.environ["OPENBLAS_NUM_THREADS"] or 1))

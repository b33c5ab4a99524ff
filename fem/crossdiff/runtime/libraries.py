"""Starts MPI, PETSc and DOLFINx in the order that they need.

Every other module takes `MPI`, `PETSc`, `SLEPc`, `dolfinx` and its `petsc_assembly` from here.

A script that has started MPI itself may call crossdiff on some of its ranks only, and only those
load this module. Nothing here may then wait for the others, now or at exit.
"""

import contextlib
import os
import sys
from importlib import import_module
from typing import Any

from crossdiff.errors import InputError
from crossdiff.runtime.launcher import (
    is_alone,
    launched_ranks,
    ranks_outnumber_cores,
    usable_cores,
)
from crossdiff.runtime.signals import claimed_signals, handlers_kept

# Starting MPI takes all ranks, so if that happens here, all of them are here.
_ALL_ARE_HERE = "mpi4py.MPI" not in sys.modules


def _cannot_load(error: Exception) -> InputError:
    return InputError(
        f"DOLFINx, PETSc or MPI cannot be loaded ({error}). `crossdiff doctor` says how to mend it."
    )


def _start_petsc() -> None:
    """Its own handler prints a crash report for a closed pipe, a hang-up and SIGTERM."""
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        world = MPI.COMM_WORLD if _ALL_ARE_HERE else MPI.COMM_SELF
        petsc4py.init([sys.executable, "-no_signal_handler"], comm=world)
        import_module("petsc4py.PETSc").Options().delValue("no_signal_handler")


def _separate_copies() -> InputError:
    if "SLURM_STEP_NUM_TASKS" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return InputError(
            f"srun has started {launched_ranks()} separate copies, which this MPI has not joined. "
            "Choose the interface that it was built for with srun --mpi=pmi2 or --mpi=pmix, or "
            "start each independent run with srun -n 1."
        )
    return InputError(
        f"this mpirun belongs to another MPI and has started {launched_ranks()} separate copies. "
        f"Use the mpirun of this environment ({os.path.dirname(sys.executable)})."
    )


def _limit_threads() -> None:
    """One BLAS thread a rank, or as many as the user asks for and the rank has cores."""
    asked = os.environ.get("OPENBLAS_NUM_THREADS", "")
    if asked != "1":
        import threadpoolctl

        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for a BLAS that is loaded later
        threadpoolctl.threadpool_limits(
            min(int(asked) or 1, usable_cores()) if asked.isdecimal() else 1
        )


# UCX probes every network device at start-up and fails on some. One machine needs none of them.
if is_alone() or os.environ.get("MPI_LOCALNRANKS") == str(launched_ranks()):
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
# With more ranks than cores, a waiting rank must give way to the one that it waits for.
if ranks_outnumber_cores():
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "200")
# UCX would take a hang-up as the order to log in detail.
os.environ.setdefault("UCX_DEBUG_SIGNO", "0")
try:
    with handlers_kept(claimed_signals()):
        with contextlib.suppress(ModuleNotFoundError):
            import dolfinx_solver  # noqa: F401
        from mpi4py import MPI

        _start_petsc()
        import dolfinx
        from petsc4py import PETSc
except (ImportError, RuntimeError) as error:
    raise _cannot_load(error) from None

__all__ = ["MPI", "PETSc", "dolfinx"]
# A run on the tuned path needs neither of these, so they load on first use.
_LATER = ("SLEPc", "petsc_assembly")


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(name)
    try:
        if name == "SLEPc":
            return import_module("crossdiff.runtime.internals").start_slepc()
        return import_module("dolfinx.fem.petsc")
    except (ImportError, RuntimeError) as error:
        raise _cannot_load(error) from None


if launched_ranks() > 1 and MPI.COMM_WORLD.size == 1:
    raise _separate_copies()

from crossdiff.runtime import failures  # noqa: E402

if MPI.COMM_WORLD.size > 1:
    failures.end_all_ranks_if_uncaught()
    _limit_threads()
    if _ALL_ARE_HERE:
        failures.connect_all_ranks()
        # A script's own import of SLEPc must find it loaded on all ranks or on none.
        __getattr__("SLEPc")

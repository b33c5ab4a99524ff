"""Which process of an `mpirun` this is, found without starting MPI."""

import contextlib
import os
import sys
from pathlib import Path

_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_LAUNCHER_PREFIXES = ("PMI", "OMPI_COMM_WORLD", "PALS_", "SLURM_STEP")
# MPI starts in a third of the time if UCX neither opens transports nor watches memory for them.
LONE_PROCESS = {"UCX_TLS": "self", "UCX_MEM_EVENTS": "n", "UCX_MEM_MMAP_HOOK_MODE": "none"}


def _first_integer(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdigit()), default)


def launched_ranks() -> int:
    """How many processes the launcher says that it started."""
    return _first_integer(_SIZE_VARIABLES, 1)


def is_alone() -> bool:
    """Whether no launcher, be it mpirun or a cluster's own, has started this process."""
    return not any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ)


def is_root() -> bool:
    """Whether this is the one process that prints and draws."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    return _first_integer(_RANK_VARIABLES, 0) == 0


def has_terminal() -> bool:
    """Whether this is the root and its standard error ends on a terminal, through mpirun or not."""
    if not is_root() or launched_ranks() == 1:
        return is_root() and sys.stderr.isatty()
    process = Path("/proc", str(os.getppid()))
    with contextlib.suppress(OSError, ValueError):
        for _ in range(3):  # a proxy, and perhaps a shell, stand between
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun")):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return sys.stderr.isatty()

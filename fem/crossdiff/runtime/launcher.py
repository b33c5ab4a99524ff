"""Which process of an `mpirun` or an `srun` this is, found without starting MPI."""

import contextlib
import os
import sys
from pathlib import Path

_RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PALS_RANKID")
_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
LAUNCHER_PREFIXES = ("PMI", "OMPI_COMM_WORLD", "PALS_", "SLURM_STEP")
# MPI starts in a third of the time if UCX neither opens transports nor watches memory for them.
LONE_PROCESS = {"UCX_TLS": "self", "UCX_MEM_EVENTS": "n", "UCX_MEM_MMAP_HOOK_MODE": "none"}


def _first_integer(variables: tuple[str, ...], default: int) -> int:
    values = (os.environ.get(variable, "") for variable in variables)
    return next((int(value) for value in values if value.isdigit()), default)


def _slurm_task() -> tuple[int, int]:
    """This task's number in a step of `srun`, and how many there are.

    A batch script has SLURM_NTASKS and SLURM_PROCID too, and is one process. So is the shell of
    `srun --pty`.
    """
    if "SLURM_STEP_NUM_TASKS" not in os.environ or "SLURM_PTY_PORT" in os.environ:
        return 0, 1
    return _first_integer(("SLURM_PROCID",), 0), _first_integer(("SLURM_STEP_NUM_TASKS",), 1)


def _launched_rank() -> int:
    return _first_integer(_RANK_VARIABLES, _slurm_task()[0])


def launched_ranks() -> int:
    """How many processes the launcher has started, at least: PMIx tells the number to MPI only.

    An mpirun within Slurm starts its helpers as a step, so its own word comes first.
    """
    rank, (task, tasks) = _launched_rank(), _slurm_task()
    return _first_integer(_SIZE_VARIABLES, max(rank + 1, tasks if task == rank else 1))


def may_have_other_ranks() -> bool:
    """False only if the environment shows that this process is the only one."""
    is_unsaid = _first_integer(_RANK_VARIABLES, -1) >= 0 and not _first_integer(_SIZE_VARIABLES, 0)
    return launched_ranks() > 1 or is_unsaid


def usable_cores() -> int:
    """Those that this process may run on, which a batch system or `taskset` narrows."""
    return len(_affinity(0))


def ranks_outnumber_cores() -> bool:
    """On this machine. A rank may be bound to one core; the launcher, its parent, has them all."""
    return _first_integer(("MPI_LOCALNRANKS",), 1) > len(_affinity(0) | _affinity(os.getppid()))


def _affinity(process: int) -> set[int]:
    with contextlib.suppress(AttributeError, OSError):  # macOS has no such call
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))


def is_alone() -> bool:
    """Whether no launcher, be it mpirun or a cluster's own, has started this process."""
    return not any(name.startswith(LAUNCHER_PREFIXES) for name in os.environ)


def is_root() -> bool:
    """Whether this is the one process that prints and draws."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    return _launched_rank() == 0


def in_notebook() -> bool:
    return type(sys.stderr).__module__.startswith("ipykernel.")


def has_terminal() -> bool:
    """Whether this is the root, and its standard error ends on a terminal or in a notebook."""
    if not is_root() or not may_have_other_ranks():
        return is_root() and (sys.stderr.isatty() or in_notebook())
    process = Path("/proc", str(os.getppid()))
    with contextlib.suppress(OSError, ValueError):
        for _ in range(3):  # a proxy, and perhaps a shell, stand between
            if (process / "comm").read_text().startswith(("mpirun", "mpiexec", "prterun")):
                return str((process / "fd/2").readlink()).startswith(("/dev/pts", "/dev/tty"))
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
    return sys.stderr.isatty()

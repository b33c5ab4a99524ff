"""Checks the software stack. Each part is tried in a process of its own, which may crash."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from crossdiff.display import Displayed
from crossdiff.runtime.launcher import LONE_PROCESS, launched_ranks

_SECONDS = 90
_START = """
import contextlib
with contextlib.suppress(ModuleNotFoundError):
    import dolfinx_solver
from mpi4py import MPI
"""
# PETSc and MPI may print too, so a probe marks its own lines.
_SAY = "def say(line): print(end=f'\\n> {line}\\n', flush=True)\n"
_VERSIONS = """
from crossdiff.runtime.versions import PETSc, versions
say(PETSc.ScalarType.__name__)
say(int(PETSc.Sys.hasExternalPackage("mumps")))
from crossdiff.runtime.libraries import SLEPc, petsc_assembly
import slepc4py
say(", ".join(f"{k} {v}" for k, v in (versions() | {"slepc": slepc4py.__version__}).items()))
"""
_RUN = """
import pathlib, crossdiff
pathlib.Path("probe.toml").write_text('''
equations.u = "laplace(u)"
domain = { shape = "interval", size = 1, cells = 4, degree = 1 }
initial.u = "x"
time.end = 0.1''')
say(crossdiff.simulate("probe.toml").status)
"""
_RANKS = _START + "size = MPI.COMM_WORLD.allreduce(1)\nif not MPI.COMM_WORLD.rank: say(size)"


@dataclass(frozen=True)
class Check:
    name: str
    status: Literal["ok", "warning", "failed"]
    found: str
    remedy: str = ""


@dataclass(frozen=True)
class Diagnosis(Displayed):
    ok: bool
    checks: tuple[Check, ...]


def _try(code: str, *launcher: str, fresh_cache: bool = False) -> tuple[bool, str]:
    """Whether the code ran, with what it printed or else its last complaint."""
    inherited = ("PMI", "OMPI_", "HYDRA_", "MPI_LOCAL", "PALS_", "SLURM_STEP")
    environment = {
        k: v
        for k, v in os.environ.items()
        if not k.startswith(inherited) and LONE_PROCESS.get(k) != v
    }
    environment |= {k: v for k, v in os.environ.items() if k.startswith(("OMPI_ALLOW", "OMPI_MCA"))}
    environment.setdefault("UCX_TLS", "self,sm,tcp")
    with tempfile.TemporaryDirectory() as folder:
        try:
            done = subprocess.run(
                [*launcher, sys.executable, "-c", _SAY + code],
                env=environment | ({"XDG_CACHE_HOME": folder} if fresh_cache else {}),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                timeout=_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return False, getattr(error, "strerror", None) or f"no answer in {_SECONDS} s"
    if done.returncode == 0:
        return True, "\n".join(re.findall(r"^> (.*)", done.stdout, re.MULTILINE))
    complaint = (done.stderr.strip().splitlines() or [f"exit status {done.returncode}"])[-1]
    return False, complaint.removeprefix("crossdiff.errors.InputError: ").split(" `crossdiff")[0][
        :300
    ]


def check_libraries() -> list[Check]:
    ran, output = _try(_VERSIONS)
    install = (
        "On Linux x86-64: pip install dolfinx-solver-real==0.11.0.post0. Elsewhere install DOLFINx "
        "0.11 with real PETSc, SLEPc and MUMPS from conda-forge, Spack or Debian (docs/install.md)."
    )
    if not ran:
        return [Check("versions", "failed", output, install)]
    scalar, mumps, found = output.splitlines()
    ran, output = _try(_RUN, fresh_cache=True)
    return [
        _check("versions", "dolfinx 0.11" in found and mumps == "1", found, install),
        _check("real scalars", scalar == "float64", scalar, install),
        _check(
            "compiler",
            ran and output.endswith("completed"),
            "compiles and runs a small case" if ran else output,
            "Install a C compiler and Python's headers (Debian: gcc, python3-dev), or set CC.",
        ),
    ]


def _check(name: str, passed: bool, found: str, remedy: str) -> Check:
    return Check(name, "ok", found) if passed else Check(name, "failed", found, remedy)


def _two_ranks(name: str, mpirun: str, remedy: str) -> Check:
    ran, output = _try(_RANKS, mpirun, "-n", "2")
    if ran and output.split() == ["2"]:
        return Check(name, "ok", f"{mpirun} starts 2 ranks")
    copies = "belongs to another MPI: it starts separate copies that each run alone"
    return Check(name, "failed", f"{mpirun} {copies if ran else f'fails: {output}'}", remedy)


def check_launchers() -> list[Check]:
    own, on_path = Path(sys.executable).with_name("mpirun"), shutil.which("mpirun")
    mpirun = str(own) if own.exists() else on_path
    if mpirun is None:
        return [
            Check("two ranks", "failed", "there is no mpirun", "Install the MPI that mpi4py uses.")
        ]
    checks = [
        _two_ranks("two ranks", mpirun, "Use the mpirun of the MPI that mpi4py was built with.")
    ]
    remedy = f"Use {mpirun}, or put its folder first on PATH by activating the environment."
    if on_path and not Path(on_path).samefile(mpirun):
        checks.append(_two_ranks("mpirun on PATH", on_path, remedy))
    if (
        launched_ranks() > 1
        and "OMPI_COMM_WORLD_SIZE" in os.environ
        and "MPICH" in _try(_START + "say(MPI.get_vendor())")[1]
    ):
        found = f"Open MPI's mpirun has started {launched_ranks()} separate copies"
        checks.append(Check("this mpirun", "failed", found, remedy))
    return checks

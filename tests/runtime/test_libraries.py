"""How MPI and the other libraries start."""

import pytest

from helpers import ENVIRONMENT, refusal, script


@pytest.mark.slow
def test_each_rank_of_a_script_has_one_blas_thread():
    code = """
import os
os.environ.pop("OPENBLAS_NUM_THREADS")
import numpy, threadpoolctl, crossdiff
crossdiff.simulate
import scipy.linalg
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"} == {1}
print("one")"""
    assert script(code, ranks=2).count("one") == 2


@pytest.mark.parametrize(
    ("launched", "transports"), [({}, "self,sm,tcp"), ({"SLURM_STEP_ID": "0"}, "None")]
)
def test_a_clusters_own_launcher_keeps_its_network(monkeypatch, launched, transports):
    monkeypatch.delitem(ENVIRONMENT, "UCX_TLS", raising=False)
    # MPI is kept from starting, as UCX may fail on this machine's devices.
    code = """
import contextlib, os, sys, crossdiff
sys.modules["mpi4py"] = None
with contextlib.suppress(crossdiff.InputError):
    import crossdiff.runtime.libraries
print(os.environ.get("UCX_TLS"))"""
    assert script(code, env=launched).strip() == transports


def test_separate_copies_from_a_foreign_mpirun_refuse_to_run():
    from mpi4py import MPI

    foreign = "PMI_SIZE" if MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD_SIZE"
    assert "separate copies" in refusal("run", "turing-square", env={foreign: "2"})


def test_importing_and_help_start_neither_mpi_nor_vtk():
    code = """
import sys, crossdiff
from crossdiff.cli.main import crossdiff as group
group.main(["--help"], standalone_mode=False)
crossdiff.load_case("turing-square")
print([name for name in ("mpi4py", "petsc4py", "dolfinx", "vtkmodules") if name in sys.modules])"""
    assert script(code).splitlines()[-1] == "[]"

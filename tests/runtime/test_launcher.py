"""What a process learns of its launcher and its cores from its environment."""

import os

import pytest

from crossdiff.runtime import launcher
from helpers import refusal, script

BATCH = {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4"}
needs_affinity = pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="Linux only")


@pytest.mark.parametrize(
    ("variables", "ranks", "is_root", "may_have_others"),
    [
        ({}, 1, True, False),
        (BATCH, 1, True, False),
        (STEP, 4, True, True),
        (STEP | {"SLURM_PROCID": "2"}, 4, False, True),
        (STEP | {"SLURM_PROCID": "2", "PMIX_RANK": "2"}, 4, False, True),
        (STEP | {"SLURM_PTY_PORT": "40000"}, 1, True, False),
        (STEP | {"SLURM_PROCID": "1", "PMI_RANK": "0", "PMI_SIZE": "1"}, 1, True, False),
        ({"PMIX_RANK": "0"}, 1, True, True),
        ({"PMIX_RANK": "2"}, 3, False, True),
    ],
)
def test_ranks_are_seen_without_mpi(monkeypatch, variables, ranks, is_root, may_have_others):
    monkeypatch.setattr(os, "environ", variables)
    found = launcher.launched_ranks(), launcher.is_root(), launcher.may_have_other_ranks()
    assert found == (ranks, is_root, may_have_others)


def test_copies_that_srun_has_not_joined_refuse_to_run():
    from mpi4py import MPI

    if MPI.get_vendor()[0] == "Open MPI":
        pytest.skip("Open MPI itself refuses a Slurm step without PMI")
    message = refusal("run", "turing-square", env=STEP | {"UCX_TLS": "self"})
    assert "4 separate copies" in message and "--mpi=" in message


def test_jobs_are_shared_where_the_launcher_tells_the_size_to_mpi_only():
    code = """
import os
from crossdiff.runtime import job_sharing, launcher
launcher._SIZE_VARIABLES = ()
assert len(set(job_sharing.shared_map(lambda job: os.getpid(), range(2)))) == 2
print("shared")"""
    assert script(code, ranks=2, timeout=120, env={"UCX_TLS": "self,sm,tcp"}).count("shared") == 2


@needs_affinity
@pytest.mark.parametrize(("launchers", "crowded"), [({0}, True), ({0, 1}, False)])
def test_ranks_are_counted_against_the_launchers_cores(monkeypatch, launchers, crowded):
    monkeypatch.setenv("MPI_LOCALNRANKS", "2")
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: launchers if process else {0})
    assert launcher.ranks_outnumber_cores() == crowded


@needs_affinity
def test_a_rank_has_no_more_threads_than_cores():
    code = """
import os
cores = sorted(os.sched_getaffinity(0))
os.sched_setaffinity(0, {cores[os.getpid() % len(cores)]})
import numpy, threadpoolctl, crossdiff.runtime.libraries
print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})"""
    assert script(code, ranks=2, timeout=120, env={"OPENBLAS_NUM_THREADS": "8"}).count("{1}") == 2

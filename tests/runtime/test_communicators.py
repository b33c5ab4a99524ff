"""`comm=`: a script's own communicator, with some of the ranks and with messages under way."""

import pytest

import crossdiff
from helpers import cli, script

DECAY = {
    "equations": {"u": "laplace(u) + a - u"},
    "parameters": {"a": 1},
    "domain": {"shape": "disk", "radius": 1, "cells": 2, "degree": 2},
    "initial": {"u": "2 + x"},
    "time": {"end": 0.01},
}
_CALLS = """
def calls(comm):
    run = crossdiff.simulate(path, comm=comm)
    state = crossdiff.steady(path, eigenvalues=1, comm=comm)
    diagram = crossdiff.follow_branches(path, "a", (1, 1.01), max_step=1, comm=comm)
    assert run.status == diagram.status == "completed" and abs(state.maximum["u"] - 1) < 1e-8
    return run.summary["ranks"]
"""


@pytest.mark.parametrize("imports", ["", "import dolfinx"])
@pytest.mark.slow
def test_one_rank_of_two_works_alone_and_then_both_with_receives_pending(case_file, imports):

    code = f"""
from mpi4py import MPI
{imports}
import crossdiff
path, world = {str(case_file(DECAY))!r}, MPI.COMM_WORLD
{_CALLS}
note = bytearray(2)
waiting = world.Irecv(note, MPI.ANY_SOURCE, MPI.ANY_TAG)
last = world.Split(0 if world.rank else MPI.UNDEFINED)
if world.rank:
    assert calls(last) == 1
    last.Free()
if {not imports}:
    assert calls(world) == 2
assert not waiting.Test()
world.Barrier()
world.Send(b"ok", 1 - world.rank)
waiting.Wait()
print(note.decode())"""
    assert script(code, ranks=2, timeout=120, env={"UCX_TLS": "self,sm,tcp"}).count("ok") == 2


def test_an_uncaught_error_within_a_subset_ends_the_other_ranks(case_file):
    code = f"""
import sys
from mpi4py import MPI
import crossdiff
sys.excepthook = lambda kind, error, _: print(error, file=sys.stderr)
if MPI.COMM_WORLD.rank == 0:
    crossdiff.simulate({str(case_file(DECAY, time=None))!r}, comm=MPI.COMM_SELF)
MPI.COMM_WORLD.Barrier()"""
    options = {"timeout": 120, "env": {"UCX_TLS": "self,sm,tcp"}}
    done = cli(code, program=("-c",), ranks=2, status=2, **options)
    assert done.stderr.count("[time]: this table is missing") == 1


def test_what_is_no_communicator_is_refused(case_file):
    from crossdiff.runtime.libraries import MPI

    for comm, message in [(MPI.COMM_NULL, "COMM_NULL"), (2, "not int")]:
        with pytest.raises(crossdiff.InputError, match=message):
            crossdiff.simulate(case_file(DECAY), comm=comm)


def test_our_duplicate_is_made_once_and_freed_with_the_scripts_communicator():
    from crossdiff.runtime.ranks import MPI, own_communicator

    comm = MPI.COMM_SELF.Dup()
    ours = own_communicator(comm)
    assert ours != comm and ours == own_communicator(comm) == own_communicator(ours)
    comm.Free()
    assert ours == MPI.COMM_NULL
